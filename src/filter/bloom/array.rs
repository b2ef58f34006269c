//! The array behind a filter: allocating it, and turning it into bytes and back.

use std::fmt;
use std::ops::Deref;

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
        Self::from_le_bytes(bytes.as_chunks().0[0])
    }

    fn store(&self, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self.to_le_bytes());
    }
}

impl Element for Line {
    fn load(bytes: &[u8]) -> Self {
        Self(std::array::from_fn(|word| u32::from_le_bytes(bytes.as_chunks().0[word])))
    }

    fn store(&self, bytes: &mut [u8]) {
        bytes.copy_from_slice(self.0.map(u32::to_le_bytes).as_flattened());
    }
}

#[derive(Default)]
pub struct Array<T>(pub Vec<T>);

impl<T: Element> Array<T> {
    pub fn zeroed(bytes: u64) -> Result<Self> {
        let mut array = Self::default();
        array.reserve(bytes)?;
        array.0.resize(bytes as usize / size_of::<T>(), T::default());
        Ok(array)
    }

    /// Makes room for `bytes` in all, or fails where a `Vec` would end the process.
    pub fn reserve(&mut self, bytes: u64) -> Result<()> {
        let len = usize::try_from(bytes).unwrap_or(usize::MAX) / size_of::<T>();
        self.0.try_reserve_exact(len.saturating_sub(self.len())).map_err(|_| {
            Error::invalid(format!("there is not enough memory for a filter of {bytes} bytes"))
        })?;
        prefer_huge_pages(self.0.spare_capacity_mut());
        Ok(())
    }

    pub fn decode(bytes: &[u8]) -> Self {
        let mut array = Self::default();
        array.append(bytes);
        array
    }

    pub fn append(&mut self, bytes: &[u8]) {
        self.0.extend(bytes.chunks_exact(size_of::<T>()).map(T::load));
    }
}

/// Appends the bytes of `elements` to `out`.
pub fn encode<T: Element>(elements: &[T], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + size_of_val(elements), 0);
    for (element, bytes) in elements.iter().zip(out[start..].chunks_exact_mut(size_of::<T>())) {
        element.store(bytes);
    }
}

impl<T: Copy> Clone for Array<T> {
    fn clone(&self) -> Self {
        let mut copy = Vec::with_capacity(self.len());
        prefer_huge_pages(copy.spare_capacity_mut());
        copy.extend_from_slice(self);
        Self(copy)
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

/// Leaves out the contents, which may be gigabytes.
impl<T> fmt::Debug for Array<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{} bytes]", size_of_val(&**self))
    }
}
