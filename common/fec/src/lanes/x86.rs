//! AVX2 and AVX-512. The vector type is private, so only the two entry points can hand it to a job.

use std::arch::asm;
use std::arch::x86_64::*;
use std::mem::transmute;

use super::{ByteRow, Bytes, Job, Row, Shuffle, Words};

#[target_feature(enable = "avx2")]
pub fn run_avx2<J: Job>(job: J) -> J::Output {
    job.run::<Avx2, Avx2>()
}

/// The vectors are no wider, but there are twice as many registers.
#[target_feature(enable = "avx512bw,avx512vl")]
pub fn run_avx512<J: Job>(job: J) -> J::Output {
    job.run::<Avx2, Avx2>()
}

#[derive(Clone, Copy)]
struct Avx2(__m256i);

/// Methods whose bodies call intrinsics.
macro_rules! intrinsics {
    ($(fn $name:ident($($argument:tt)*) -> $output:ty $body:block)*) => {$(
        #[inline(always)]
        fn $name($($argument)*) -> $output {
            // SAFETY: the type is only used where its instruction set is present, and a row has the size of
            // its vector.
            unsafe { $body }
        }
    )*};
}

impl Words for Avx2 {
    intrinsics! {
        fn load(row: &Row) -> Self { Self(transmute::<Row, __m256i>(*row)) }
        fn row(self) -> Row { transmute::<__m256i, Row>(self.0) }
        fn splat(value: i16) -> Self { Self(_mm256_set1_epi16(value)) }
        fn add(self, other: Self) -> Self { Self(_mm256_add_epi16(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(_mm256_sub_epi16(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(_mm256_max_epi16(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm256_xor_si256(self.0, other.0)) }
        fn greater(self, other: Self) -> Self { Self(_mm256_cmpgt_epi16(self.0, other.0)) }
        fn signed(self, signs: Self) -> Self { Self(_mm256_sign_epi16(self.0, signs.0)) }
        fn select(self, set: Self, clear: Self) -> Self { Self(_mm256_blendv_epi8(clear.0, set.0, self.0)) }

        fn zip(self, other: Self) -> [Self; 2] {
            let (low, high) = (_mm256_unpacklo_epi16(self.0, other.0), _mm256_unpackhi_epi16(self.0, other.0));
            [Self(_mm256_permute2x128_si256::<0x20>(low, high)), Self(_mm256_permute2x128_si256::<0x31>(low, high))]
        }

        fn zip_bits(self, other: Self) -> u32 {
            _mm256_movemask_epi8(self.0) as u32 & 0x5555_5555 | _mm256_movemask_epi8(other.0) as u32 & 0xAAAA_AAAA
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn pin(mut vector: __m256i) -> __m256i {
    // SAFETY: there is no instruction.
    unsafe { asm!("/* {} */", inout(ymm_reg) vector, options(nostack, preserves_flags)) };
    vector
}

impl Bytes for Avx2 {
    intrinsics! {
        fn load(row: &ByteRow) -> Self { Self(transmute::<ByteRow, __m256i>(*row)) }
        fn row(self) -> ByteRow { transmute::<__m256i, ByteRow>(self.0) }
        fn splat(value: u8) -> Self { Self(_mm256_set1_epi8(value as i8)) }
        fn add(self, other: Self) -> Self { Self(_mm256_add_epi8(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(_mm256_sub_epi8(self.0, other.0)) }
        fn saturating_add(self, other: Self) -> Self { Self(_mm256_adds_epu8(self.0, other.0)) }
        fn saturating_sub(self, other: Self) -> Self { Self(_mm256_subs_epu8(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(_mm256_min_epu8(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm256_xor_si256(self.0, other.0)) }
        fn equals(self, other: Self) -> Self { Self(_mm256_cmpeq_epi8(self.0, other.0)) }
        fn mean(self, other: Self) -> Self { Self(_mm256_avg_epu8(self.0, other.0)) }

        fn pinned(self) -> Self { Self(pin(self.0)) }

        fn shuffle(self, by: &Shuffle) -> Self {
            let swapped = _mm256_permute4x64_epi64::<0x4E>(self.0);
            let own = _mm256_shuffle_epi8(self.0, transmute::<ByteRow, __m256i>(by.own_half));
            let other = _mm256_shuffle_epi8(swapped, transmute::<ByteRow, __m256i>(by.other_half));
            Self(_mm256_or_si256(own, other))
        }
    }
}
