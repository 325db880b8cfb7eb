//! AVX2 and AVX-512. The vector types are private, so only the two entry points can hand them to a job.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Job, Lanes, Narrow, Pair, Row, Shuffle, WideRow};

#[target_feature(enable = "avx2")]
pub fn run_avx2<J: Job>(job: J) -> J::Output {
    job.run::<Avx2, Pair<Avx2>>()
}

#[target_feature(enable = "avx512bw,avx512vl")]
pub fn run_avx512<J: Job>(job: J) -> J::Output {
    job.run::<Avx2, Avx512>()
}

#[derive(Clone, Copy)]
struct Avx2(__m256i);

#[derive(Clone, Copy)]
struct Avx512(__m512i);

/// Methods whose bodies call intrinsics.
macro_rules! intrinsics {
    ($(fn $name:ident($($argument:tt)*) -> $output:ty $body:block)*) => {$(
        #[inline(always)]
        fn $name($($argument)*) -> $output {
            // SAFETY: each type is only used where its instruction set is present, and a row has the size of
            // its vector.
            unsafe { $body }
        }
    )*};
}

impl Lanes for Avx2 {
    type Row = Row;
    type Part = Self;

    intrinsics! {
        fn load(row: &Row) -> Self { Self(transmute::<Row, __m256i>(*row)) }
        fn row(self) -> Row { transmute::<__m256i, Row>(self.0) }
        fn splat(value: i16) -> Self { Self(_mm256_set1_epi16(value)) }
        fn add(self, other: Self) -> Self { Self(_mm256_add_epi16(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(_mm256_sub_epi16(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(_mm256_min_epi16(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(_mm256_max_epi16(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm256_xor_si256(self.0, other.0)) }
        fn greater(self, other: Self) -> Self { Self(_mm256_cmpgt_epi16(self.0, other.0)) }
        fn three_quarters(self) -> Self { Self(_mm256_mulhrs_epi16(self.0, _mm256_set1_epi16(3 << 13))) }
    }

    #[inline(always)]
    fn shuffle(self, by: &Shuffle) -> Self {
        self.pick(&by.0.0[0])
    }
}

impl Narrow for Avx2 {
    intrinsics! {
        fn signed(self, signs: Self) -> Self { Self(_mm256_sign_epi16(self.0, signs.0)) }
        fn select(self, set: Self, clear: Self) -> Self { Self(_mm256_blendv_epi8(clear.0, set.0, self.0)) }

        fn pick(self, sources: &Row) -> Self {
            // AVX2 shuffles only bytes, and only within each half.
            let doubled = _mm256_mullo_epi16(Self::load(sources).0, _mm256_set1_epi16(0x0202));
            let bytes = _mm256_add_epi16(doubled, _mm256_set1_epi16(0x0100));
            let low = _mm256_shuffle_epi8(_mm256_permute4x64_epi64::<0x44>(self.0), bytes);
            let high = _mm256_shuffle_epi8(_mm256_permute4x64_epi64::<0xEE>(self.0), bytes);
            Self(_mm256_blendv_epi8(low, high, _mm256_slli_epi16::<3>(bytes)))
        }

        fn zip(self, other: Self) -> [Self; 2] {
            let (low, high) = (_mm256_unpacklo_epi16(self.0, other.0), _mm256_unpackhi_epi16(self.0, other.0));
            [Self(_mm256_permute2x128_si256::<0x20>(low, high)), Self(_mm256_permute2x128_si256::<0x31>(low, high))]
        }

        fn zip_bits(self, other: Self) -> u32 {
            _mm256_movemask_epi8(self.0) as u32 & 0x5555_5555 | _mm256_movemask_epi8(other.0) as u32 & 0xAAAA_AAAA
        }
    }
}

impl Lanes for Avx512 {
    type Row = WideRow;
    type Part = Self;

    intrinsics! {
        fn load(row: &WideRow) -> Self { Self(transmute::<WideRow, __m512i>(*row)) }
        fn row(self) -> WideRow { transmute::<__m512i, WideRow>(self.0) }
        fn splat(value: i16) -> Self { Self(_mm512_set1_epi16(value)) }
        fn add(self, other: Self) -> Self { Self(_mm512_add_epi16(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(_mm512_sub_epi16(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(_mm512_min_epi16(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(_mm512_max_epi16(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm512_xor_si512(self.0, other.0)) }
        fn greater(self, other: Self) -> Self { Self(_mm512_movm_epi16(_mm512_cmpgt_epi16_mask(self.0, other.0))) }
        fn three_quarters(self) -> Self { Self(_mm512_mulhrs_epi16(self.0, _mm512_set1_epi16(3 << 13))) }
        fn shuffle(self, by: &Shuffle) -> Self { Self(_mm512_permutexvar_epi16(Self::load(&by.0).0, self.0)) }
    }
}
