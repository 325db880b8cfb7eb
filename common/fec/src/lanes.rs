//! Sixteen 16-bit lanes: the one vector type that both decoders are written in.
//!
//! Every kernel computes the same integers, so a decision never depends on the processor.

#![allow(unsafe_code, reason = "intrinsics, and calls into code compiled for a detected instruction set")]

use std::array::from_fn;

pub(crate) const LANES: usize = 16;

/// A vector in memory.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
pub(crate) struct Row(pub [i16; LANES]);

// SAFETY: 32 bytes of integers, with no padding.
unsafe impl bytemuck::Zeroable for Row {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Row {}

/// For each lane, the lane that it is taken from, held as the positions of its two bytes.
#[derive(Clone, Copy)]
pub(crate) struct Shuffle(Row);

impl Shuffle {
    pub fn new(source: impl Fn(usize) -> usize) -> Self {
        Self(Row(from_fn(|lane| (source(lane) * 0x0202 + 0x0100) as i16)))
    }
}

/// Operations on every lane at once. Sums and differences saturate.
pub(crate) trait Lanes: Copy {
    fn load(row: &Row) -> Self;
    fn row(self) -> Row;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// Multiplies by `signs`, which are +1 or -1.
    fn signed(self, signs: Self) -> Self;
    /// Multiplies by 3/4, rounding to nearest.
    fn three_quarters(self) -> Self;
    /// -1 where `self` is the greater, 0 elsewhere.
    fn greater(self, other: Self) -> Self;
    fn shuffle(self, by: &Shuffle) -> Self;
    /// The 32 values `self[0], other[0], self[1], ...`.
    fn zip(self, other: Self) -> [Self; 2];
    /// Zips two results of [`Lanes::greater`] into a bit each, the first lowest.
    fn zip_bits(self, other: Self) -> u32;

    #[inline(always)]
    fn splat(value: i16) -> Self {
        Self::load(&Row([value; LANES]))
    }
}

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
    lane_wise! {
        add: i16::saturating_add;
        sub: i16::saturating_sub;
        min: Ord::min;
        max: Ord::max;
        xor: std::ops::BitXor::bitxor;
        signed: i16::wrapping_mul;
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
    fn three_quarters(self) -> Self {
        Row(self.0.map(|value| ((3 * i32::from(value) + 2) >> 2) as i16))
    }

    fn shuffle(self, by: &Shuffle) -> Self {
        Row(by.0.0.map(|bytes| self.0[(bytes as usize >> 1) % LANES]))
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

/// A computation that can run on any kernel. `run` must be `#[inline(always)]`, as must all that it calls
/// with `V`, to be compiled for the kernel's instruction set.
pub(crate) trait Job {
    type Output;
    fn run<V: Lanes>(self) -> Self::Output;
}

/// The instruction set that a decoder runs on. A value exists only for one that this processor has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(InstructionSet);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum InstructionSet {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Kernel {
    /// Plain Rust, for any processor.
    pub const PORTABLE: Self = Self(InstructionSet::Portable);

    /// The kernels that this processor can run, slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        [
            Some(InstructionSet::Portable),
            #[cfg(target_arch = "x86_64")]
            is_x86_feature_detected!("avx2").then_some(InstructionSet::Avx2),
            #[cfg(target_arch = "x86_64")]
            (is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512vl"))
                .then_some(InstructionSet::Avx512),
        ]
        .into_iter()
        .flatten()
        .map(Self)
    }

    /// The fastest kernel that this processor can run.
    pub fn best() -> Self {
        Self::available().last().unwrap_or(Self::PORTABLE)
    }

    /// A name for benchmarks and logs.
    pub fn name(self) -> &'static str {
        match self.0 {
            InstructionSet::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => "avx512",
        }
    }

    pub(crate) fn run<J: Job>(self, job: J) -> J::Output {
        match self.0 {
            InstructionSet::Portable => job.run::<Row>(),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: only `available` makes this variant, after detecting the feature.
            InstructionSet::Avx2 => unsafe { x86::run_avx2(job) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: only `available` makes this variant, after detecting the features.
            InstructionSet::Avx512 => unsafe { x86::run_avx512(job) },
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Job, Lanes, Row, Shuffle};

    #[target_feature(enable = "avx2")]
    pub fn run_avx2<J: Job>(job: J) -> J::Output {
        job.run::<Avx2>()
    }

    /// The same 256-bit code: what it gains is 32 registers, enough to hold a trellis step.
    #[target_feature(enable = "avx512bw,avx512vl")]
    pub fn run_avx512<J: Job>(job: J) -> J::Output {
        job.run::<Avx2>()
    }

    /// Private to this module, so that only the two functions above can hand it to a job.
    #[derive(Clone, Copy)]
    struct Avx2(__m256i);

    macro_rules! intrinsics {
        ($($name:ident: $intrinsic:ident;)*) => {$(
            #[inline(always)]
            fn $name(self, other: Self) -> Self {
                // SAFETY: this type is only used where AVX2 is present.
                Self(unsafe { $intrinsic(self.0, other.0) })
            }
        )*};
    }

    impl Lanes for Avx2 {
        intrinsics! {
            add: _mm256_adds_epi16;
            sub: _mm256_subs_epi16;
            min: _mm256_min_epi16;
            max: _mm256_max_epi16;
            xor: _mm256_xor_si256;
            signed: _mm256_sign_epi16;
            greater: _mm256_cmpgt_epi16;
        }

        #[inline(always)]
        fn load(row: &Row) -> Self {
            Self(bytemuck::cast(*row))
        }

        #[inline(always)]
        fn row(self) -> Row {
            bytemuck::cast(self.0)
        }

        #[inline(always)]
        fn three_quarters(self) -> Self {
            // SAFETY: this type is only used where AVX2 is present.
            Self(unsafe { _mm256_mulhrs_epi16(self.0, _mm256_set1_epi16(3 << 13)) })
        }

        #[inline(always)]
        fn shuffle(self, by: &Shuffle) -> Self {
            let bytes = Self::load(&by.0).0;
            // SAFETY: this type is only used where AVX2 is present.
            Self(unsafe {
                let low = _mm256_shuffle_epi8(_mm256_permute4x64_epi64::<0x44>(self.0), bytes);
                let high = _mm256_shuffle_epi8(_mm256_permute4x64_epi64::<0xEE>(self.0), bytes);
                _mm256_blendv_epi8(low, high, _mm256_slli_epi16::<3>(bytes))
            })
        }

        #[inline(always)]
        fn zip(self, other: Self) -> [Self; 2] {
            // SAFETY: this type is only used where AVX2 is present.
            unsafe {
                let low = _mm256_unpacklo_epi16(self.0, other.0);
                let high = _mm256_unpackhi_epi16(self.0, other.0);
                [
                    Self(_mm256_permute2x128_si256::<0x20>(low, high)),
                    Self(_mm256_permute2x128_si256::<0x31>(low, high)),
                ]
            }
        }

        #[inline(always)]
        fn zip_bits(self, other: Self) -> u32 {
            // SAFETY: this type is only used where AVX2 is present.
            let (even, odd) = unsafe { (_mm256_movemask_epi8(self.0), _mm256_movemask_epi8(other.0)) };
            even as u32 & 0x5555_5555 | odd as u32 & 0xAAAA_AAAA
        }
    }
}
