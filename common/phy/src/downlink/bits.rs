//! Bit fields, most significant first.

/// Fills a byte array with fields. Panics if they overflow it.
pub(super) struct Writer<const N: usize> {
    bytes: [u8; N],
    at: usize,
}

impl<const N: usize> Writer<N> {
    pub fn new() -> Self {
        Self { bytes: [0; N], at: 0 }
    }

    /// Appends the low `width` bits of `value`.
    pub fn put(&mut self, width: usize, value: impl Into<u32>) -> &mut Self {
        let value = value.into();
        for bit in (0..width).rev() {
            self.bytes[self.at / 8] |= ((value >> bit & 1) as u8) << (7 - self.at % 8);
            self.at += 1;
        }
        self
    }

    /// The fields, then zeros.
    pub fn finish(&self) -> [u8; N] {
        self.bytes
    }
}

/// Takes fields from bytes.
pub(super) struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    /// The next `width` bits, at most 16, unless the bytes end first.
    pub fn wide(&mut self, width: usize) -> Option<u16> {
        (0..width).try_fold(0, |value, _| {
            let bit = self.bytes.get(self.at / 8)? >> (7 - self.at % 8) & 1;
            self.at += 1;
            Some(value << 1 | u16::from(bit))
        })
    }

    /// The next `width` bits, at most 8.
    pub fn take(&mut self, width: usize) -> Option<u8> {
        self.wide(width).map(|value| value as u8)
    }

    pub fn flag(&mut self) -> Option<bool> {
        self.wide(1).map(|bit| bit == 1)
    }

    /// The entry of `values` that the next `width` bits number.
    pub fn pick<T: Copy>(&mut self, width: usize, values: &[T]) -> Option<T> {
        values.get(usize::from(self.wide(width)?)).copied()
    }

    /// Succeeds if only zeros are left.
    pub fn end(mut self) -> Option<()> {
        std::iter::from_fn(|| self.flag()).all(|bit| !bit).then_some(())
    }
}
