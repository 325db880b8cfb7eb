//! The tables and figures of IEEE C802.16j-08/071.

use proptest::prelude::*;

use crate::aas::cqich::{self, Headroom, PowerCommand};
use crate::aas::*;

fn signs(text: &str) -> Vec<f32> {
    text.chars().map(|sign| if sign == '+' { 1.0 } else { -1.0 }).collect()
}

#[test]
fn the_32_words_are_toggled_hadamard_columns() {
    let rows = [
        "++++++++++++++++",
        "+-+-+-+-+-+-+-+-",
        "++--++--++--++--",
        "+--++--++--++--+",
        "++++----++++----",
        "+-+--+-++-+--+-+",
        "++----++++----++",
        "+--+-++-+--+-++-",
        "++++++++--------",
        "+-+-+-+--+-+-+-+",
        "++--++----++--++",
        "+--++--+-++--++-",
        "++++--------++++",
        "+-+--+-+-+-++-+-",
        "++----++--++++--",
        "+--+-++--++-+--+",
    ]
    .map(signs);
    let toggle = signs("+++-+++---+-++-+");
    for word in 0..32_u8 {
        let sign = if word & 1 == 0 { 1.0 } else { -1.0 };
        let chips: [f32; 16] =
            std::array::from_fn(|row| sign * rows[row][usize::from(word >> 1)] * toggle[row]);
        assert_eq!(cqich::map(word), chips);
        assert_eq!(cqich::demap(&chips), (word, 16.0));
    }
}

#[test]
fn pmap_fields_lie_as_in_table_1() {
    let pmap = Pmap {
        controls: [Control::Advance { partition: 21, burst: 1 }, Control::Close(6), Control::CloseBurst(3)],
        ul_ack: true,
        dl_retransmission: false,
        diuc: 5,
        uiuc_offset: 2,
        range: Adjust::Below,
        frequency: Adjust::FarBelow,
        power: 0xC5,
    };
    assert_eq!(pmap.to_bytes(), [0b1010_1011, 0b1100_1100, 0b1111_0101, 0b1110_0100, 0xC5]);
    assert_eq!(pmap.uiuc(), 3);
}

#[test]
fn controls_follow_table_2() {
    for (high, low) in (0..32).flat_map(|high| (0..4).map(move |low| (high, low))) {
        let control = match high {
            0..=23 => Control::Advance { partition: high, burst: low },
            24..=29 => Control::Close([0, 4, 8, 12, 16, 20][usize::from(high) - 24] + low),
            30 => Control::CloseBurst(low),
            _ if low == 0 => Control::FastPower,
            _ => Control::Reserved(low),
        };
        assert_eq!((Control::from_code(high, low), control.code()), (control, (high, low)));
    }
}

#[test]
fn adjustments_and_power_commands_follow_tables_3_4_and_8() {
    for (error, code) in [(-2.01, 0), (-2.0, 1), (-0.01, 1), (0.0, 2), (1.99, 2), (2.0, 3)] {
        let adjust = Adjust::for_error(error, 2.0);
        assert_eq!((adjust as u8, adjust.step() > 0.0), (code, code >= 2));
        assert_eq!(PowerCommand::for_error(error, 2.0) as u8, code);
    }
    assert_eq!([PowerCommand::UpALot as u8, PowerCommand::DownALittle as u8], [0b00, 0b10]);
}

#[test]
fn headroom_follows_tables_5_to_7() {
    use Headroom::{HigherMcs, MostExpensive, OnePartition, TwoPartitions};
    for partitions in 1..=8_u8 {
        let rest = [Headroom::None, OnePartition, TwoPartitions, HigherMcs];
        let (first, defined, codes) = match partitions {
            1 => (0b01, 3, 4),
            2..=4 => (0b100, 4, 8),
            _ => (0b1000, 4, 16),
        };
        for code in 0..codes {
            let expected = match code < first {
                true => (code < partitions).then_some(MostExpensive(code)),
                false => rest[..defined].get(usize::from(code - first)).copied(),
            };
            assert_eq!(Headroom::from_code(code, partitions.into()), expected);
            if let Some(headroom) = expected {
                let power: Vec<_> =
                    (0..partitions).map(|at| PowerCommand::ALL[usize::from(at + code) % 4]).collect();
                let words: Vec<_> =
                    cqich::pack(code % 2 == 0, headroom, &power).into_iter().map(Some).collect();
                let feedback = cqich::unpack(&words);
                assert_eq!((headroom.code(partitions.into()), feedback.headroom), (code, expected));
                assert_eq!(feedback.ack, code % 2 == 0);
                assert_eq!(feedback.power, power.into_iter().map(Some).collect::<Vec<_>>());
            }
        }
    }
}

#[test]
fn words_are_laid_out_as_in_figures_2_to_6() {
    let pack = |headroom, count| cqich::pack(true, headroom, &vec![PowerCommand::UpALittle; count]);
    assert_eq!(pack(Headroom::OnePartition, 1), [0b10101]);
    assert_eq!(pack(Headroom::OnePartition, 2), [0b01101, 0b11101]);
    assert_eq!(pack(Headroom::TwoPartitions, 3), [0b00101, 0b11101, 0b11101]);
    assert_eq!(pack(Headroom::MostExpensive(1), 4), [0b11101, 0b00101, 0b00101, 0b11101]);
    assert_eq!(pack(Headroom::MostExpensive(4), 6), [0b00101, 0b00101, 0b11101, 0b00101, 0b11101, 0b11101]);
}

#[test]
fn two_partitions_acknowledge_only_with_parity_and_both_bits() {
    for (first, second) in (0..32_u8).flat_map(|first| (0..32_u8).map(move |second| (first, second))) {
        let even = (first.count_ones() + (second & 0b11011).count_ones()) % 2 == 0;
        assert_eq!(cqich::unpack(&[Some(first), Some(second)]).ack, even && first & second & 0b100 != 0);
    }
}

#[test]
fn more_partitions_acknowledge_by_a_majority_of_sound_words() {
    // A sound ACK, a sound NACK, and each with bad parity.
    const WORDS: [u8; 4] = [0b10100, 0b00000, 0b00100, 0b10000];
    for partitions in 3..=8 {
        for pattern in 0..1_usize << (2 * partitions) {
            let kinds: Vec<_> = (0..partitions).map(|at| pattern >> (2 * at) & 3).collect();
            let count = |kind| kinds.iter().filter(|&&each| each == kind).count();
            let words: Vec<_> = kinds.iter().map(|&kind| Some(WORDS[kind])).collect();
            assert_eq!(cqich::unpack(&words).ack, count(0) > count(1));
        }
    }
}

proptest! {
    #[test]
    fn any_bits_are_a_pmap_and_a_dla_message(payload: Payload) {
        prop_assert_eq!(Pmap::from_bytes(payload).to_bytes(), payload);
        let message = Dla::from_bytes(Dla::from_bytes(payload).to_bytes());
        prop_assert_eq!(Dla::from_bytes(message.to_bytes()), message);
    }

    #[test]
    fn ula_messages_come_back(ranging: bool, token in 0..TOKENS, backlog in 0_u32..1 << 19) {
        let message = Ula { ranging, token, backlog };
        prop_assert_eq!(Ula::from_bytes(message.to_bytes()), Some(message));
    }
}

#[test]
fn the_profiles_own_dla_messages_come_back() {
    let extension = Dla::Extension { relay: 5, group: 15, partitions: 0x80_0006, preamble: 6 };
    for message in [extension, Dla::Started { age: 79 }] {
        assert_eq!(Dla::from_bytes(message.to_bytes()), message);
    }
}
