//! Vectors in plain Rust.

use std::array::from_fn;

use super::{BYTE_LANES, ByteRow, Bytes, LANES, Row, Shuffle, Words};

macro_rules! lane_wise {
    ($($name:ident: $operation:expr;)*) => {$(
        #[inline(always)]
        fn $name(mut self, other: Self) -> Self {
            for lane in 0..self.0.len() {
                self.0[lane] = $operation(self.0[lane], other.0[lane]);
            }
            self
        }
    )*};
}

impl Words for Row {
    lane_wise! {
        add: i16::wrapping_add;
        sub: i16::wrapping_sub;
        max: Ord::max;
        xor: std::ops::BitXor::bitxor;
        greater: |a, b| -i16::from(a > b);
        signed: i16::wrapping_mul;
    }

    #[inline(always)]
    fn load(row: &Row) -> Self {
        *row
    }

    #[inline(always)]
    fn row(self) -> Row {
        self
    }

    #[inline(always)]
    fn splat(value: i16) -> Self {
        Row([value; LANES])
    }

    #[inline(always)]
    fn select(self, set: Self, clear: Self) -> Self {
        Row(from_fn(|lane| self.0[lane] & set.0[lane] | !self.0[lane] & clear.0[lane]))
    }

    #[inline(always)]
    fn zip(self, other: Self) -> [Self; 2] {
        [0, LANES / 2].map(|first| Row(from_fn(|lane| [&self, &other][lane % 2].0[first + lane / 2])))
    }

    #[inline(always)]
    fn zip_bits(self, other: Self) -> u32 {
        (0..LANES).fold(0, |bits, lane| bits | ((self.0[lane] & 1 | other.0[lane] & 2) as u32) << (2 * lane))
    }
}

impl Bytes for ByteRow {
    lane_wise! {
        add: u8::wrapping_add;
        sub: u8::wrapping_sub;
        saturating_add: u8::saturating_add;
        saturating_sub: u8::saturating_sub;
        min: Ord::min;
        xor: std::ops::BitXor::bitxor;
        equals: |a, b| u8::from(a == b).wrapping_neg();
        mean: |a, b| ((u16::from(a) + u16::from(b) + 1) >> 1) as u8;
    }

    #[inline(always)]
    fn load(row: &ByteRow) -> Self {
        *row
    }

    #[inline(always)]
    fn row(self) -> ByteRow {
        self
    }

    #[inline(always)]
    fn splat(value: u8) -> Self {
        ByteRow([value; BYTE_LANES])
    }

    fn shuffle(self, by: &Shuffle) -> Self {
        ByteRow(
            Bytes::min(by.own_half, by.other_half).0.map(|source| self.0[usize::from(source) % BYTE_LANES]),
        )
    }
}
