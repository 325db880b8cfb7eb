//! Constellations, LLRs and the MCS tables.

use dot16_dsp::Iq;
use dot16_fec::Modulation::{self, Qam16, Qam64, Qpsk};
use dot16_fec::{Mcs, SubPacket, demap, modulate};
use proptest::prelude::*;

fn constellation(modulation: Modulation) -> Vec<(Vec<u8>, Iq)> {
    let point = |label: u8| {
        let bits: Vec<u8> = (0..modulation.bits()).rev().map(|bit| label >> bit & 1).collect();
        let mut symbol = [Iq::default()];
        modulate(modulation, &bits, &mut symbol);
        (bits, symbol[0])
    };
    (0..1 << modulation.bits()).map(point).collect()
}

#[test]
fn constellations_have_unit_power_and_the_standards_labels() {
    for (modulation, label, i, q, power) in [
        (Qpsk, 0b01, 1.0, -1.0, 2f32),
        (Qam16, 0b01_10, 3.0, -1.0, 10.0),
        (Qam64, 0b001_110, 1.0, -5.0, 42.0),
    ] {
        let points = constellation(modulation);
        let mean = points.iter().map(|(_, point)| point.norm_sqr()).sum::<f32>() / points.len() as f32;
        assert!((mean - 1.0).abs() < 1e-5);
        assert!((points[label].1 * power.sqrt() - Iq::new(i, q)).norm() < 1e-5);
    }
}

proptest! {
    #[test]
    fn llrs_match_a_search_of_the_constellation(i in -2f32..2.0, q in -2f32..2.0, snr in 0f32..100.0) {
        for modulation in [Qpsk, Qam16, Qam64] {
            let (symbol, points) = (Iq::new(i, q), constellation(modulation));
            // Enough symbols to pass through both the vector loop and its tail.
            let mut llrs = vec![f32::NAN; 37 * modulation.bits()];
            demap(modulation, &[symbol; 37], &[snr; 37], &mut llrs);
            for (index, llr) in llrs.iter().enumerate() {
                let nearest = |value| {
                    let with_value = points.iter().filter(|(bits, _)| bits[index % bits.len()] == value);
                    with_value.map(|(_, point)| (symbol - point).norm_sqr()).fold(f32::MAX, f32::min)
                };
                prop_assert!((llr - snr * (nearest(1) - nearest(0))).abs() < 1e-3);
            }
        }
    }
}

/// IEEE C802.16m-09/0208, Table 2.
#[test]
fn the_mcs_table_is_the_sources() {
    let rates = [31, 47, 70, 98, 131, 166, 199, 123, 149, 176, 204, 229, 173, 196, 218, 234];
    assert_eq!(Mcs::ALL.map(|mcs| (mcs.rate() * 256.0) as u8), rates);
    assert_eq!(Mcs::ALL.map(Mcs::modulation)[..], [&[Qpsk; 7][..], &[Qam16; 5], &[Qam64; 4]].concat());
    assert!(Mcs::ALL.is_sorted_by_key(|mcs| mcs.efficiency()));
    assert!(Mcs::ALL.is_sorted_by_key(|mcs| mcs.required_snr_db()));
    assert_eq!(Mcs::new(16), None);
}

#[test]
fn the_retransmission_table_is_the_sources() {
    for (initial, index, modulation, spid, rearranged) in [
        (Qam16, 0, Qam16, 0, false),
        (Qam16, 5, Qam16, 2, true),
        (Qpsk, 8, Qam64, 0, false),
        (Qpsk, 13, Qam16, 1, false),
        (Qam16, 11, Qpsk, 3, false),
        (Qam16, 12, Qam64, 0, false),
        (Qam64, 9, Qam16, 1, false),
        (Qam64, 14, Qpsk, 2, false),
    ] {
        let row = SubPacket { modulation, spid, rearranged };
        assert_eq!(SubPacket::from_index(initial, index), Some(row));
        assert_eq!(row.index(initial), Some(index));
    }
    assert_eq!(SubPacket::from_index(Qpsk, 16), None);
    assert_eq!(SubPacket { modulation: Qam16, spid: 0, rearranged: true }.index(Qpsk), None);
}
