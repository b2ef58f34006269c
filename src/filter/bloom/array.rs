//! The array behind a filter: allocating it, and turning it into bytes and back.

use std::fmt;
use std::ops::{Deref, DerefMut};

use crate::base::error::{Error, Result};
use crate::filter::line::Line;
use crate::filter::machine::prefer_huge_pages;

/// An element of an array, stored little-endian in `size_of::<Self>()` bytes.
pub trait Element: Copy + Default {
    fn load(bytes: &[u8]) -> Self;
    fn store(&self, bytes: &mut [u8]);
}

impl Element for u64 {
    fn load(bytes: &[u8]) -> Self {
        let (words, _) = bytes.as_chunks();
        Self::from_le_bytes(words[0])
    }

    fn store(&self, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self.to_le_bytes());
    }
}

impl Element for Line {
    fn load(bytes: &[u8]) -> Self {
        let (words, _) = bytes.as_chunks();
        Self { words: std::array::from_fn(|index| u32::from_le_bytes(words[index])) }
    }

    fn store(&self, bytes: &mut [u8]) {
        bytes.copy_from_slice(self.words.map(u32::to_le_bytes).as_flattened());
    }
}

/// A vector that may be gigabytes long. It asks for huge pages, and can grow without the risk of
/// ending the process.
#[derive(Default)]
pub struct Array<T> {
    elements: Vec<T>,
}

impl<T: Element> Array<T> {
    /// Fails if the memory cannot be had.
    pub fn zeroed(bytes: u64) -> Result<Self> {
        let mut array = Self::default();
        array.reserve(bytes)?;
        array.elements.resize(bytes as usize / size_of::<T>(), T::default());
        Ok(array)
    }

    /// Reserves memory for `bytes` in all, or fails where a `Vec` would end the process.
    pub fn reserve(&mut self, bytes: u64) -> Result<()> {
        let wanted_len = usize::try_from(bytes).unwrap_or(usize::MAX) / size_of::<T>();
        let additional = wanted_len.saturating_sub(self.len());
        if self.elements.try_reserve_exact(additional).is_err() {
            let reason = format!("there is not enough memory for a filter of {bytes} bytes");
            return Err(Error::invalid(reason));
        }

        prefer_huge_pages(self.elements.spare_capacity_mut());
        Ok(())
    }

    pub fn decode(bytes: &[u8]) -> Self {
        let mut array = Self::default();
        array.extend_from_bytes(bytes);
        array
    }

    pub fn extend_from_bytes(&mut self, bytes: &[u8]) {
        self.elements.extend(bytes.chunks_exact(size_of::<T>()).map(T::load));
    }
}

/// Appends the bytes of `elements` to `out`.
pub fn encode_elements<T: Element>(elements: &[T], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + size_of_val(elements), 0);

    let destinations = out[start..].chunks_exact_mut(size_of::<T>());
    for (element, bytes) in elements.iter().zip(destinations) {
        element.store(bytes);
    }
}

impl<T> From<Vec<T>> for Array<T> {
    fn from(elements: Vec<T>) -> Self {
        Self { elements }
    }
}

impl<T: Copy> Clone for Array<T> {
    fn clone(&self) -> Self {
        let mut elements = Vec::with_capacity(self.len());
        prefer_huge_pages(elements.spare_capacity_mut());
        elements.extend_from_slice(self);
        Self { elements }
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.elements
    }
}

impl<T> DerefMut for Array<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.elements
    }
}

/// Leaves out the contents, which may be gigabytes.
impl<T> fmt::Debug for Array<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{} bytes]", size_of_val(self.elements.as_slice()))
    }
}
