//! Vectors that are cheap to touch for the first time.

/// An empty vector with room for `capacity` values, on huge pages where the kernel offers them.
pub fn reserved<T>(capacity: usize) -> Vec<T> {
    let vector = Vec::<T>::with_capacity(capacity);
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let first = vector.as_ptr().addr().next_multiple_of(HUGE_PAGE);
        let end = (vector.as_ptr().addr() + capacity * size_of::<T>()) / HUGE_PAGE * HUGE_PAGE;
        if first < end {
            // SAFETY: the pages are the vector's own, and the advice leaves their contents alone.
            unsafe {
                libc::madvise(vector.as_ptr().with_addr(first) as *mut _, end - first, libc::MADV_HUGEPAGE)
            };
        }
    }
    vector
}

pub fn filled<T: Copy>(value: T, length: usize) -> Vec<T> {
    let mut vector = reserved(length);
    vector.resize(length, value);
    vector
}

pub fn collected<T>(values: impl ExactSizeIterator<Item = T>) -> Vec<T> {
    let mut vector = reserved(values.len());
    vector.extend(values);
    vector
}
