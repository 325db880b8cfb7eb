//! SigMF's complex datatypes, such as `cf32_le` and `cu8`.

use dot16_dsp::Iq;

#[derive(Clone, Copy)]
enum Kind {
    Float,
    Signed,
    Unsigned,
}

/// How a sample is written. Integers are scaled to lie between -1 and 1.
#[derive(Clone, Copy)]
pub(crate) struct Datatype {
    kind: Kind,
    /// Of I, and of Q.
    part_bytes: usize,
    is_big_endian: bool,
}

impl Datatype {
    pub fn named(name: &str) -> Option<Self> {
        let (number, order) = name.split_once('_').unwrap_or((name, ""));
        let (kind, part_bytes) = match number {
            "cf32" => (Kind::Float, 4),
            "cf64" => (Kind::Float, 8),
            "ci8" => (Kind::Signed, 1),
            "ci16" => (Kind::Signed, 2),
            "ci32" => (Kind::Signed, 4),
            "cu8" => (Kind::Unsigned, 1),
            "cu16" => (Kind::Unsigned, 2),
            "cu32" => (Kind::Unsigned, 4),
            _ => return None,
        };
        let has_order = matches!((order, part_bytes), ("le" | "be", _) | ("", 1));
        has_order.then_some(Self { kind, part_bytes, is_big_endian: order == "be" })
    }

    pub fn bytes(self) -> usize {
        2 * self.part_bytes
    }

    /// The sample at the start of `bytes`, which must hold one.
    pub fn parse(self, bytes: &[u8]) -> Iq {
        Iq::new(self.part(&bytes[..self.part_bytes]), self.part(&bytes[self.part_bytes..self.bytes()]))
    }

    fn part(self, bytes: &[u8]) -> f32 {
        let append = |word: u64, byte: &u8| word << 8 | u64::from(*byte);
        let word =
            if self.is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) };
        let half = 1u64 << (8 * self.part_bytes - 1);
        match self.kind {
            Kind::Float if self.part_bytes == 4 => f32::from_bits(word as u32),
            Kind::Float => f64::from_bits(word) as f32,
            Kind::Signed => ((word ^ half) as i64 - half as i64) as f32 / half as f32,
            // Zero lies between the two middle codes.
            Kind::Unsigned => ((word as f64 + 0.5) / half as f64 - 1.0) as f32,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_datatype_gives_the_same_sample() {
        for (name, bytes) in [
            ("ci8", vec![0x40, 0xE0]),
            ("cu8", vec![191, 95]),
            ("ci16_be", vec![0x40, 0, 0xE0, 0]),
            ("cu16_le", vec![0, 0xC0, 0, 0x60]),
            ("ci32_le", [1i32 << 30, -1 << 29].map(i32::to_le_bytes).concat()),
            ("cf32_be", [0.5f32, -0.25].map(f32::to_be_bytes).concat()),
            ("cf64_le", [0.5f64, -0.25].map(f64::to_le_bytes).concat()),
        ] {
            let datatype = Datatype::named(name).unwrap();
            assert_eq!(datatype.bytes(), bytes.len());
            assert!((datatype.parse(&bytes) - Iq::new(0.5, -0.25)).norm() < 0.006, "{name}");
        }
        assert!(["rf32_le", "ci16", "cf16_le", ""].into_iter().all(|name| Datatype::named(name).is_none()));
    }
}
