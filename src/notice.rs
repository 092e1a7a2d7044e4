//! What the solver tells its user: warnings, progress and detail.
//!
//! All of it goes to the `log` facade. Within [`collect_beyond`], only the root's does, and the warnings are also kept for a
//! caller who has no logger.

use std::cell::RefCell;
use std::fmt::Arguments;

use log::Level;

struct Audience {
    is_root: bool,
    warnings: Vec<String>,
    /// Warnings that the log has had before. With `None` it gets no warning.
    known: Option<Vec<String>>,
}

thread_local! {
    static AUDIENCE: RefCell<Option<Audience>> = const { RefCell::new(None) };
}

macro_rules! warning {
    ($($text:tt)+) => { $crate::notice::tell(::log::Level::Warn, format_args!($($text)+)) };
}

macro_rules! info {
    ($($text:tt)+) => { $crate::notice::tell(::log::Level::Info, format_args!($($text)+)) };
}

/// The text is not even formed unless it is logged.
macro_rules! detail {
    ($($text:tt)+) => {
        if ::log::log_enabled!(::log::Level::Debug) {
            $crate::notice::tell(::log::Level::Debug, format_args!($($text)+))
        }
    };
}

pub fn tell(level: Level, text: Arguments) {
    let is_heard = AUDIENCE.with_borrow_mut(|audience| {
        let Some(Audience { is_root, warnings, known }) = audience else { return true };
        let warning = (level == Level::Warn).then(|| text.to_string());
        let is_news = warning
            .as_ref()
            .is_none_or(|warning| known.as_ref().is_some_and(|known| !known.contains(warning)));
        warnings.extend(warning);
        *is_root && is_news
    });
    if is_heard {
        log::log!(target: env!("CARGO_CRATE_NAME"), level, "{text}");
    }
}

/// Runs `work`, and returns its warnings in place of passing them on. They may turn out to be of no use.
pub fn hold<T>(work: impl FnOnce() -> T) -> (T, Vec<String>) {
    let is_root = AUDIENCE.with_borrow(|audience| audience.as_ref().is_none_or(|audience| audience.is_root));
    listen(Audience { is_root, warnings: Vec::new(), known: None }, work)
}

/// Runs `work`, and returns its warnings with its result.
#[cfg(test)]
pub fn collect<T>(is_root: bool, work: impl FnOnce() -> T) -> (T, Vec<String>) {
    collect_beyond(is_root, &[], work)
}

/// Runs `work`, and returns all its warnings with its result. It logs none that is `known`, so that a loop of solves does
/// not flood the log.
pub fn collect_beyond<T>(is_root: bool, known: &[String], work: impl FnOnce() -> T) -> (T, Vec<String>) {
    listen(Audience { is_root, warnings: Vec::new(), known: Some(known.to_vec()) }, work)
}

fn listen<T>(audience: Audience, work: impl FnOnce() -> T) -> (T, Vec<String>) {
    /// Puts the enclosing audience back, even if `work` panics.
    struct Restore(Option<Audience>);
    impl Drop for Restore {
        fn drop(&mut self) {
            AUDIENCE.set(self.0.take());
        }
    }
    let _enclosing = Restore(AUDIENCE.replace(Some(audience)));
    let result = work();
    (result, AUDIENCE.take().map(|audience| audience.warnings).unwrap_or_default())
}
