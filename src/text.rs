//! Bytes to text, in the encodings that editors and spreadsheets save.
