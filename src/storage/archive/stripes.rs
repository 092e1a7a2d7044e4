//! Creating the file that all ranks write, so that Lustre spreads it over its servers.
//!
//! A file's layout is fixed as it is created, and MPI-IO applies hints only to a file that it creates.

use std::ffi::{CStr, CString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::{env, fs};

use crate::parallel::file::create_with_hints;

/// A server takes this much in a fraction of a second, so more stripes would only add requests.
const BYTES_A_STRIPE: f64 = (128 << 20) as f64;
/// Opening a file costs a request for each stripe. Lustre also stops at the number that it has.
const MOST_STRIPES: usize = 128;
/// The standard's hint for the number of stripes, and the name that Open MPI knows it by.
const STRIPE_HINTS: [&CStr; 2] = [c"striping_factor", c"stripe_width"];

/// The start of Lustre's `lov_user_md_v1`. Progressive layouts and pools have other magic numbers.
const PLAIN_LAYOUT: u32 = 0x0BD1_0BD0;
const STRIPE_COUNT_AT: usize = 28;
/// Room for a plain layout of one stripe. Reading a longer one fails, which is answer enough.
const LAYOUT_BYTES: usize = 128;

/// Creates `name` in the working directory, for `writers` ranks to fill with `bytes`. For one rank to call.
///
/// The site's hints, and the layout of the folder, come first. Only a large file that they leave on one
/// stripe is created again with more. If MPI-IO fails, the caller's plain `open` makes do or tells why.
pub fn create(name: &Path, bytes: f64, writers: usize) {
    let stripes = ((bytes / BYTES_A_STRIPE).ceil() as usize).min(writers).min(MOST_STRIPES);
    let mut created = create_with_hints(name, &[]);
    if stripes > 1 && has_one_stripe(name) && !site_sets_stripes() && fs::remove_file(name).is_ok() {
        created = create_with_hints(name, &STRIPE_HINTS.map(|hint| (hint, stripes)));
    }
    if created.is_err() {
        let _ = fs::remove_file(name);
    }
}

/// Whether the file is on Lustre, with the layout that an untuned one gives.
fn has_one_stripe(path: &Path) -> bool {
    let mut layout = [0u8; LAYOUT_BYTES];
    #[cfg(target_os = "linux")]
    if let Ok(name) = CString::new(path.as_os_str().as_bytes()) {
        // SAFETY: both strings end in NUL, and the call writes no more than the length given.
        unsafe {
            libc::getxattr(name.as_ptr(), c"lustre.lov".as_ptr(), layout.as_mut_ptr().cast(), LAYOUT_BYTES)
        };
    }
    layout.starts_with(&PLAIN_LAYOUT.to_le_bytes())
        && layout[STRIPE_COUNT_AT..].starts_with(&1u16.to_le_bytes())
}

/// Whether the hints of ROMIO, Cray's MPI or Open MPI ask for a number of stripes, which may be one.
fn site_sets_stripes() -> bool {
    let file = env::var_os("ROMIO_HINTS").unwrap_or_else(|| "/etc/romio-hints".into());
    let texts = [fs::read_to_string(file).ok(), env::var("MPICH_MPIIO_HINTS").ok()];
    let sets_them = |line: &str| !line.starts_with('#') && line.contains("striping_factor");
    texts.iter().flatten().any(|text| text.lines().any(sets_them))
        || env::var_os("OMPI_MCA_fs_lustre_stripe_width").is_some()
}
