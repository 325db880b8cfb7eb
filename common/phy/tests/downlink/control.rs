use dot16_core::world::Fading;
use dot16_dsp::from_db;
use dot16_phy::downlink::{
    DlIe, GroupIe, Ie, Layout, Receiver, SEARCH_POSITIONS, SystemInfo, UlIe, UscchConfig,
};
use dot16_phy::numerology::Bandwidth;

use crate::cell;
use crate::rig::{Packet, Rig};

fn crowded(cell_id: u8, quarter_rate: bool) -> SystemInfo {
    let uscch = UscchConfig { quarter_rate, ..UscchConfig::for_load(Bandwidth::Mhz10, 100) };
    SystemInfo { uscch, ..cell(Bandwidth::Mhz10, cell_id) }
}

#[test]
fn a_mobile_finds_its_own_ies_and_the_common_ones_at_any_power() {
    for quarter_rate in [false, true] {
        let mut rig = Rig::new(crowded(5, quarter_rate), Fading::PedB, 3.0, 15.0);
        let positions: Vec<_> = rig.layout.positions(0, 0, 77).collect();
        assert!(positions.len() <= SEARCH_POSITIONS && positions.is_sorted());
        let last = positions[positions.len() - 1];
        let (dl, ul) = (
            Ie::Dl(DlIe { resource: Some(3), ..DlIe::default() }),
            Ie::Ul(UlIe { mcs: 9, ..UlIe::default() }),
        );
        rig.tx.begin(0);
        for (position, mask, ie, boost_db) in
            [(0, 78, dl, 9.0), (1, 0xffff, dl, 6.0), (2, 77, dl, -6.0), (last, 77, ul, 0.0)]
        {
            rig.tx.assignment(0, position, mask, &ie, boost_db);
        }
        rig.pass(0);
        assert_eq!(rig.rx.assignments(0, Some(77), &[0xffff]), [(0xffff, dl), (77, dl), (77, ul)]);
        assert_eq!(rig.rx.assignments(0, None, &[0xffff]), [(0xffff, dl)]);
        assert_eq!(rig.rx.assignments(1, Some(77), &[0xffff]), []);
    }
}

#[test]
fn neither_data_nor_a_neighbours_uscch_passes_for_an_ie() {
    let mut rig = Rig::new(crowded(5, false), Fading::PedA, 3.0, 3.0);
    let mut neighbour = Receiver::new(Layout::new(crowded(8, false)));
    // With every mask accepted the CRC checks nothing: 1500 tries here stand for some 100 million.
    let (masks, mut found): (Vec<u16>, _) = ((0..=u16::MAX).filter(|mask| *mask != 77).collect(), 0);
    let node = rig.layout.dl_tree().fit(2..48, 46).unwrap();
    for _ in 0..25 {
        rig.tx.begin(1);
        for subframe in 0..5 {
            rig.tx.assignment(subframe, 0, 77, &Ie::Dl(DlIe::default()), 6.0);
            let packet =
                Packet::new(4, 46 * rig.layout.lru_tones(subframe), rig.setup.seed + subframe as u64);
            rig.tx.burst(subframe, node, &packet.symbols, 0.0);
        }
        let heard = [rig.hear()];
        rig.rx.load(&heard, 0, 1);
        assert!(!neighbour.load(&heard, 0, 1).present);
        for subframe in 0..5 {
            found += rig.rx.assignments(subframe, None, &masks).len();
            found += neighbour.assignments(subframe, Some(77), &masks).len();
        }
    }
    assert!(found <= 2, "{found}");
}

#[test]
fn acks_that_share_their_tones_have_the_snr_of_theory() {
    let snr_db = 0.0;
    let (mut rig, mut sent, mut silent) =
        (Rig::new(crowded(1, false), Fading::None, 0.0, snr_db), Vec::new(), Vec::new());
    for _ in 0..20 {
        rig.tx.begin(1);
        let all = || {
            (0..5)
                .flat_map(|subframe| (0..16).map(move |index| (subframe, index, (subframe + index) % 3 == 0)))
        };
        all().filter(|at| at.1 < 9).for_each(|(subframe, index, ack)| rig.tx.ack(subframe, index, ack, 0.0));
        rig.pass(1);
        for (subframe, index, ack) in all() {
            let heard = rig.rx.ack(subframe, index) * if ack { 1.0 } else { -1.0 };
            if index < 9 { &mut sent } else { &mut silent }.push(heard);
        }
    }
    // BPSK on 6 tones and 2 antennas lies the root of twice their energy from zero.
    let (mean, theory) =
        (sent.iter().sum::<f32>() / sent.len() as f32, (2.0 * 12.0 * from_db(snr_db)).sqrt());
    assert!((0.9..1.0).contains(&(mean / theory)), "{mean} against {theory}");
    let variance = silent.iter().map(|heard| heard * heard).sum::<f32>() / silent.len() as f32;
    assert!((0.75..1.1).contains(&variance), "{variance}");
}

#[test]
fn power_commands_arrive_and_silence_is_none() {
    let mut rig = Rig::new(crowded(1, false), Fading::None, 0.0, 10.0);
    rig.tx.begin(1);
    (0..4).for_each(|command| rig.tx.power_command(2, usize::from(command), command, 0.0));
    rig.pass(1);
    let heard = [0, 1, 2, 3, 4, 99].map(|index| rig.rx.power_command(2, index));
    assert_eq!(heard, [Some(0), Some(1), Some(2), Some(3), None, None]);
}

#[test]
fn a_group_ie_crosses_four_positions() {
    let mut rig = Rig::new(crowded(9, false), Fading::VehA, 30.0, 10.0);
    let long = GroupIe { joins: vec![(300, 4), (301, 5)], users: vec![Some(6); 14], ..GroupIe::default() };
    let short = GroupIe { uplink: true, group: 2, ..GroupIe::default() };
    assert_eq!([&short, &long].map(|ie| ie.fragments(3)), [Some(1), Some(4)]);
    rig.tx.begin(1);
    rig.tx.group(3, 4, &short.to_bytes(0xfff0, 3).unwrap(), 0.0);
    rig.tx.group(3, 5, &long.to_bytes(0xfff0, 3).unwrap(), 0.0);
    rig.pass(1);
    assert_eq!(rig.rx.groups(3, 0xfff0, |_| Some(3)), [short, long]);
    assert_eq!(rig.rx.assignments(3, None, &[0xfff0]), []);
}

#[test]
fn at_5_mhz_the_bch_leaves_no_room_for_a_uscch() {
    let layout = Layout::new(cell(Bandwidth::Mhz5, 0));
    assert_eq!(
        [(4, 0), (4, 1), (5, 0)].map(|(frame, subframe)| layout.has_uscch(frame, subframe)),
        [false, true, true]
    );
    assert_eq!((layout.first_lru(4, 0), layout.lru_tones(0)), (24, 80));
}
