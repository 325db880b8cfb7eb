//! Burst sizes, sub-packets and soft combining.

use dot16_dsp::{Iq, Rng, stream};
use dot16_fec::{BurstDecoder, BurstSize, EncodedBurst, Mcs, Modulation, SoftBurst, SubPacket, ctc};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::awgn::{add_noise, bytes};

/// The share of `trials` bursts that are still undecoded after all the `sub_packets`.
fn error_rate(size: BurstSize, tones: usize, sub_packets: &[SubPacket], snr_db: f32, trials: u32) -> f32 {
    let (mut rng, mut decoder) = (stream(1, &["bursts"]), BurstDecoder::new());
    let mut fails = |rng: &mut Rng| {
        let payload = bytes(rng, size.payload_bytes());
        let (burst, mut soft) = (EncodedBurst::new(size, &payload), SoftBurst::new(size));
        let decoded = sub_packets.iter().find_map(|&sub_packet| {
            let mut symbols = vec![Iq::default(); tones];
            burst.modulate(sub_packet, &mut symbols);
            let snr = add_noise(rng, &mut symbols, snr_db);
            soft.combine(sub_packet, &symbols, &snr);
            decoder.decode(&mut soft)
        });
        decoded.inspect(|decoded| assert_eq!(*decoded, payload)).is_none()
    };
    (0..trials).filter(|_| fails(&mut rng)).count() as f32 / trials as f32
}

fn of_bytes(bytes: usize) -> BurstSize {
    BurstSize::fitting(bytes - 2).unwrap()
}

#[test]
fn sizes_round_down_by_little_and_never_shrink() {
    for mcs in Mcs::ALL {
        let mut last = 0;
        for tones in 0..10_000 {
            let nominal = mcs.efficiency() * tones as f32;
            let bits = BurstSize::new(mcs, tones).map_or(0, BurstSize::bits);
            assert_eq!(bits == 0, nominal < 48.0);
            assert!(bits >= last && bits as f32 <= nominal);
            assert!(nominal < 500.0 || (bits + 8) as f32 > 0.9 * nominal, "{bits} of {nominal}");
            last = bits;
        }
    }
}

#[test]
fn a_block_size_is_one_block_and_an_absurd_size_is_none() {
    for bytes in ctc::BLOCK_BYTES {
        assert!(of_bytes(bytes).blocks().map(|block| block.len()).eq([bytes]));
    }
    assert_eq!(BurstSize::fitting(usize::MAX), None);
    assert_eq!(BurstSize::fitting(1_000_000), None);
}

proptest! {
    // Garbage passes a 16-bit CRC now and then, so the cases are fixed.
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_burst_survives_a_clean_channel(index in 0u8..16, tones in 200usize..4000, rearranged: bool, short in 0usize..4) {
        let mcs = Mcs::ALL[usize::from(index)];
        let size = BurstSize::new(mcs, tones).unwrap();
        prop_assert_eq!(BurstSize::fitting(size.payload_bytes()).map(BurstSize::bits), Some(size.bits()));
        let mut payload = bytes(&mut stream(tones as u64, &[]), size.payload_bytes() - short);
        let sub_packet = SubPacket { rearranged, ..SubPacket::first(mcs) };
        let mut symbols = vec![Iq::new(f32::NAN, 0.0); tones];
        EncodedBurst::new(size, &payload).modulate(sub_packet, &mut symbols);
        prop_assert!(symbols.iter().all(|symbol| symbol.is_finite()));
        let mut soft = SoftBurst::new(size);
        soft.combine(sub_packet, &symbols, &vec![1000.0; tones]);
        payload.resize(size.payload_bytes(), 0xFF);
        prop_assert_eq!(BurstDecoder::new().decode(&mut soft), Some(payload));
    }

    #[test]
    fn garbage_is_refused(raw in prop::collection::vec(any::<[u32; 3]>(), 0..400), row in 0u8..16, size in 6usize..200) {
        let symbols: Vec<Iq> = raw.iter().map(|&[i, q, _]| Iq::new(f32::from_bits(i), f32::from_bits(q))).collect();
        let snr: Vec<f32> = raw.iter().map(|&[_, _, snr]| f32::from_bits(snr)).collect();
        let mut soft = SoftBurst::new(of_bytes(size));
        soft.combine(SubPacket::from_index(Modulation::Qam16, row).unwrap(), &symbols, &snr);
        prop_assert_eq!(BurstDecoder::new().decode(&mut soft), None);
    }
}

/// The SNRs for 10% block errors are from `BLER_LookupTable.txt` of the WiMAX ns-2 module.
#[test]
fn error_rates_are_within_half_a_decibel_of_published_curves() {
    for (modulation, tones, bytes, snr_db) in [
        (Modulation::Qpsk, 48, 6, 1.98),
        (Modulation::Qpsk, 480, 60, 1.12),
        (Modulation::Qpsk, 288, 54, 4.57),
        (Modulation::Qam16, 240, 60, 6.41),
        (Modulation::Qam64, 144, 54, 10.84),
        (Modulation::Qam64, 96, 60, 17.81),
    ] {
        let sub_packet = [SubPacket { modulation, spid: 0, rearranged: false }];
        let [below, above] =
            [-0.5, 0.5].map(|gap| error_rate(of_bytes(bytes), tones, &sub_packet, snr_db + gap, 1000));
        assert!(below > 0.1 && above < 0.1, "{modulation}, {bytes} bytes: {below} and {above}");
    }
}

#[test]
fn each_mcs_fails_one_burst_in_ten_at_its_required_snr() {
    for mcs in Mcs::ALL {
        let tones = (480.0 / mcs.efficiency()).ceil() as usize;
        let errors = error_rate(of_bytes(60), tones, &[SubPacket::first(mcs)], mcs.required_snr_db(), 500);
        assert!((0.04..0.2).contains(&errors), "{mcs:?}: {errors}");
    }
}

#[test]
fn new_parity_and_rearrangement_each_beat_repetition() {
    let mcs = Mcs::ALL[14];
    let size = BurstSize::new(mcs, 1500).unwrap();
    let with_row = |row, snr_db| {
        let second = SubPacket::from_index(mcs.modulation(), row).unwrap();
        error_rate(size, 1500, &[SubPacket::first(mcs), second], snr_db, 20)
    };
    assert_eq!(with_row(0, 16.5), 0.0, "repetition gains 3 dB");
    assert!(with_row(0, 13.5) > 0.8, "and no more");
    assert_eq!(with_row(1, 13.5), 0.0, "rearrangement");
    assert_eq!(with_row(2, 11.0), 0.0, "new parity");
    assert_eq!(with_row(9, 12.5), 0.0, "a lower modulation");
}

#[test]
fn a_retransmission_mends_the_block_that_was_lost() {
    let (mcs, tones) = (Mcs::ALL[8], 6300);
    let (size, sub_packet) = (BurstSize::new(mcs, tones).unwrap(), SubPacket::first(mcs));
    let mut rng = stream(1, &["mend"]);
    let payload = bytes(&mut rng, size.payload_bytes());
    let mut clean = vec![Iq::default(); tones];
    EncodedBurst::new(size, &payload).modulate(sub_packet, &mut clean);
    let (mut soft, mut decoder, mut symbols) = (SoftBurst::new(size), BurstDecoder::new(), clean.clone());
    let snr =
        [add_noise(&mut rng, &mut symbols[..4200], 15.0), add_noise(&mut rng, &mut symbols[4200..], 6.0)];
    soft.combine(sub_packet, &symbols, &snr.concat());
    assert_eq!(decoder.decode(&mut soft), None);
    soft.combine(sub_packet, &clean, &vec![10.0; tones]);
    assert_eq!(decoder.decode(&mut soft), Some(payload));
}
