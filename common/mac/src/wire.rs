//! Bit fields and TLVs, most significant bit first.

use crate::Cid;
use crate::error::{Error, Result};

/// A TLV length of this or more is written as this plus a count of length bytes, then those bytes.
const LONG_LENGTH: usize = 0x80;

/// A value that fills a TLV or a whole number of bytes.
pub(crate) trait Value: Sized {
    fn put(&self, out: &mut Vec<u8>);
    /// `None` if the length is wrong.
    fn get(bytes: &[u8]) -> Option<Self>;
}

macro_rules! big_endian {
    ($($int:ty),*) => {$(
        impl Value for $int {
            fn put(&self, out: &mut Vec<u8>) {
                out.extend(self.to_be_bytes());
            }
            fn get(bytes: &[u8]) -> Option<Self> {
                bytes.try_into().ok().map(Self::from_be_bytes)
            }
        }
    )*};
}
big_endian!(u8, i8, u16, i16, u32, i32);

impl Value for Cid {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
    }
    fn get(bytes: &[u8]) -> Option<Self> {
        u16::get(bytes).map(Self)
    }
}

impl<const N: usize> Value for [u8; N] {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend(self);
    }
    fn get(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok()
    }
}

impl Value for Vec<u8> {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend(self);
    }
    fn get(bytes: &[u8]) -> Option<Self> {
        Some(bytes.to_vec())
    }
}

/// Builds a message.
#[derive(Default)]
pub(crate) struct Writer {
    bytes: Vec<u8>,
    /// Unwritten bits of the last byte.
    spare: u32,
}

impl Writer {
    /// Appends the low `width` bits of `value`.
    pub fn bits(&mut self, value: impl Into<u32>, width: u32) -> &mut Self {
        let value = value.into();
        for bit in (0..width).rev() {
            if self.spare == 0 {
                self.bytes.push(0);
                self.spare = 8;
            }
            self.spare -= 1;
            let last = self.bytes.len() - 1;
            self.bytes[last] |= ((value >> bit & 1) as u8) << self.spare;
        }
        self
    }

    pub fn zeros(&mut self, width: u32) -> &mut Self {
        self.bits(0u8, width)
    }

    /// Appends whole bytes at any bit position.
    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        bytes.iter().fold(self, |writer, &byte| writer.bits(byte, 8))
    }

    /// Appends an 8-bit count, and returns the items that it covers.
    pub fn count<'a, T>(&mut self, items: &'a [T]) -> &'a [T] {
        let count = u8::try_from(items.len()).unwrap_or(u8::MAX);
        self.bits(count, 8);
        &items[..count.into()]
    }

    /// Pads to a byte and appends a TLV.
    pub fn tlv(&mut self, kind: u8, value: &impl Value) -> &mut Self {
        let mut body = Vec::new();
        value.put(&mut body);
        self.spare = 0;
        self.bytes.push(kind);
        if body.len() < LONG_LENGTH {
            self.bytes.push(body.len() as u8);
        } else {
            let length = body.len().to_be_bytes();
            let significant = &length[body.len().leading_zeros() as usize / 8..];
            self.bytes.push((LONG_LENGTH + significant.len()) as u8);
            self.bytes.extend(significant);
        }
        self.bytes.append(&mut body);
        self
    }

    pub fn optional(&mut self, kind: u8, value: Option<impl Value>) -> &mut Self {
        match value {
            Some(value) => self.tlv(kind, &value),
            None => self,
        }
    }

    /// Appends a TLV unless its value is the default, which its absence stands for.
    pub fn unless_default<T: Value + Default + PartialEq>(&mut self, kind: u8, value: &T) -> &mut Self {
        if *value == T::default() { self } else { self.tlv(kind, value) }
    }

    /// Appends a TLV whose value `fill` writes.
    pub fn nested(&mut self, kind: u8, fill: impl FnOnce(&mut Self)) -> &mut Self {
        let mut inner = Self::default();
        fill(&mut inner);
        self.tlv(kind, &inner.bytes)
    }

    pub fn finish(self) -> Vec<u8> {
        self.bytes
    }
}

/// Reads a message's fixed fields.
pub(crate) struct Reader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    pub fn bits(&mut self, width: u32) -> Result<u32> {
        (0..width).try_fold(0, |value, _| {
            let byte = self.bytes.get(self.position / 8).ok_or(Error::Truncated)?;
            let bit = byte >> (7 - self.position % 8) & 1;
            self.position += 1;
            Ok(value << 1 | u32::from(bit))
        })
    }

    pub fn flag(&mut self) -> Result<bool> {
        Ok(self.bits(1)? == 1)
    }

    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.bits(8)? as u8)
    }

    pub fn word(&mut self) -> Result<u16> {
        Ok(self.bits(16)? as u16)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut array = [0; N];
        for byte in &mut array {
            *byte = self.byte()?;
        }
        Ok(array)
    }

    /// Reads a byte if it is `present`.
    pub fn byte_if(&mut self, present: bool) -> Result<Option<u8>> {
        present.then(|| self.byte()).transpose()
    }

    /// Reads an 8-bit count and as many items.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.byte()?).map(|_| item(self)).collect()
    }

    /// Skips to a byte boundary and takes `length` bytes.
    pub fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        let start = self.position.div_ceil(8);
        let taken = self.bytes[start..].get(..length).ok_or(Error::Truncated)?;
        self.position = (start + length) * 8;
        Ok(taken)
    }

    /// Skips to a byte boundary and reads the rest as TLVs.
    pub fn tlvs(&mut self) -> Result<Tlvs<'a>> {
        self.take(0)?;
        let mut found = Vec::new();
        while self.position < self.bytes.len() * 8 {
            let kind = self.byte()?;
            let length = match usize::from(self.byte()?) {
                short @ ..LONG_LENGTH => short,
                long if (1..=4).contains(&(long - LONG_LENGTH)) => {
                    self.bits(8 * (long - LONG_LENGTH) as u32)? as usize
                }
                _ => return Err(Error::TlvLength(kind)),
            };
            found.push((kind, self.take(length)?));
        }
        Ok(Tlvs(found))
    }
}

/// A message's TLVs. Types that nobody asks for are ignored, as the standard requires.
#[derive(Default)]
pub(crate) struct Tlvs<'a>(Vec<(u8, &'a [u8])>);

impl<'a> Tlvs<'a> {
    fn all(&self, kind: u8) -> impl Iterator<Item = &'a [u8]> {
        self.0.iter().filter(move |tlv| tlv.0 == kind).map(|tlv| tlv.1)
    }

    pub fn optional<T: Value>(&self, kind: u8) -> Result<Option<T>> {
        self.all(kind).next().map(|bytes| T::get(bytes).ok_or(Error::TlvLength(kind))).transpose()
    }

    pub fn required<T: Value>(&self, kind: u8) -> Result<T> {
        self.optional(kind)?.ok_or(Error::MissingTlv(kind))
    }

    pub fn or_default<T: Value + Default>(&self, kind: u8) -> Result<T> {
        Ok(self.optional(kind)?.unwrap_or_default())
    }

    /// The TLVs within each TLV of this type.
    pub fn nested(&self, kind: u8) -> impl Iterator<Item = Result<Tlvs<'a>>> {
        self.all(kind).map(|bytes| Reader::new(bytes).tlvs())
    }
}

/// Defines an enum whose variants are a field's codes. The first is its default.
macro_rules! codes {
    ($(#[$doc:meta])* $name:ident, $what:literal { $($(#[$variant_doc:meta])* $variant:ident = $code:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        pub enum $name {
            #[default]
            $($(#[$variant_doc])* $variant = $code,)*
        }

        impl $name {
            pub(crate) fn from_code(code: impl Into<u32>) -> crate::error::Result<Self> {
                match code.into() {
                    $($code => Ok(Self::$variant),)*
                    _ => Err(crate::Error::Unsupported($what)),
                }
            }
        }
    };
}
pub(crate) use codes;
