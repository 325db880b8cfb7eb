//! Vectors in plain Rust, and wide vectors made of two narrow ones.

use std::array::from_fn;

use super::{LANES, Lanes, Narrow, Row, Shuffle, WideRow};

macro_rules! lane_wise {
    ($($name:ident: $operation:expr;)*) => {$(
        #[inline(always)]
        fn $name(mut self, other: Self) -> Self {
            for lane in 0..LANES {
                self.0[lane] = $operation(self.0[lane], other.0[lane]);
            }
            self
        }
    )*};
}

impl Lanes for Row {
    type Row = Self;
    type Part = Self;

    lane_wise! {
        add: i16::wrapping_add;
        sub: i16::wrapping_sub;
        min: Ord::min;
        max: Ord::max;
        xor: std::ops::BitXor::bitxor;
        greater: |a, b| -i16::from(a > b);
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
    fn three_quarters(self) -> Self {
        Row(self.0.map(|value| ((3 * i32::from(value) + 2) >> 2) as i16))
    }

    #[inline(always)]
    fn shuffle(self, by: &Shuffle) -> Self {
        self.pick(&by.0.0[0])
    }
}

impl Narrow for Row {
    lane_wise! {
        signed: i16::wrapping_mul;
    }

    #[inline(always)]
    fn select(self, set: Self, clear: Self) -> Self {
        Row(from_fn(|lane| self.0[lane] & set.0[lane] | !self.0[lane] & clear.0[lane]))
    }

    fn pick(self, sources: &Row) -> Self {
        Row(sources.0.map(|source| self.0[source as usize % LANES]))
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

#[derive(Clone, Copy)]
pub(super) struct Pair<V>(V, V);

macro_rules! on_both_halves {
    ($($name:ident)*) => {$(
        #[inline(always)]
        fn $name(self, other: Self) -> Self {
            Self(self.0.$name(other.0), self.1.$name(other.1))
        }
    )*};
}

impl<V: Narrow> Pair<V> {
    #[inline(always)]
    fn pick(self, sources: &Row) -> V {
        let from_second = V::load(sources).greater(V::splat(LANES as i16 - 1));
        from_second.select(self.1, self.0).pick(sources)
    }
}

impl<V: Narrow> Lanes for Pair<V> {
    type Row = WideRow;
    type Part = V;

    on_both_halves!(add sub min max xor greater);

    #[inline(always)]
    fn load(row: &WideRow) -> Self {
        Self(V::load(&row.0[0]), V::load(&row.0[1]))
    }

    #[inline(always)]
    fn row(self) -> WideRow {
        WideRow([self.0.row(), self.1.row()])
    }

    #[inline(always)]
    fn splat(value: i16) -> Self {
        Self(V::splat(value), V::splat(value))
    }

    #[inline(always)]
    fn three_quarters(self) -> Self {
        Self(self.0.three_quarters(), self.1.three_quarters())
    }

    #[inline(always)]
    fn shuffle(self, by: &Shuffle) -> Self {
        Self(self.pick(&by.0.0[0]), self.pick(&by.0.0[1]))
    }
}
