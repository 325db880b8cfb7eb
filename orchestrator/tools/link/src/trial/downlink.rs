//! Whole downlink frames, from the cell's transmitter to the mobile's receiver.

use std::f32::consts::SQRT_2;

use dot16_channel::Link;
use dot16_dsp::{Iq, IqBlock, Rng, to_db};
use dot16_fec::{BurstSize, Mcs, SubPacket, cc};
use dot16_phy::downlink::{Ie, Layout, Node, Pbch, Receiver, SystemInfo, Transmitter, UlIe};
use dot16_phy::numerology::SUPERFRAME;
use rand::Rng as _;

use super::packet::Code;
use super::{CELL_ID, Experiment, Setup, TONE_MW, Trial, Variant};
use crate::curve::Tally;

/// Where bursts and single IEs go. Its LRUs have 96 tones.
const SUBFRAME: usize = 1;
const LRU_TONES: usize = 96;
/// A frame without the BCH.
const PLAIN_FRAME: u32 = 2;
const FEEDBACK_IES: u8 = 16;

pub struct Downlink {
    setup: Setup,
    tx: Transmitter,
    rx: Receiver,
    /// For experiments on a burst: its code and its LRUs.
    burst: Option<(Code, u16)>,
}

fn burst(setup: &Setup) -> Option<(Code, u16)> {
    if setup.experiment == Experiment::Data {
        return Some((Code::turbo(setup.burst_size()?, SubPacket::first(setup.mcs)), setup.lrus));
    }
    let usual = if setup.experiment == Experiment::Pbch { (48, 24) } else { (96, 8) };
    let (bits, copies) = setup.bits.map_or(usual, |bits| (bits, 8));
    let code = match setup.variant? {
        Variant::Turbo => Code::turbo(BurstSize::fitting(bits / 8 - 2)?, SubPacket::first(Mcs::ALL[0])),
        Variant::Convolutional => Code::Convolutional(bits / 8, Box::new(cc::Decoder::new())),
        _ => return None,
    };
    Some((code, (bits * copies / LRU_TONES) as u16))
}

impl Downlink {
    pub fn new(setup: Setup) -> Self {
        let mut info = SystemInfo::new(setup.numerology(), CELL_ID);
        info.uscch.quarter_rate = setup.variant == Some(Variant::QuarterRate);
        if matches!(setup.experiment, Experiment::Dlackch | Experiment::Dlpcch) {
            (info.uscch.ack_ies, info.uscch.pc_ies) = (FEEDBACK_IES, FEEDBACK_IES);
        }
        let (layout, power_dbm) = (Layout::new(info), to_db(TONE_MW * setup.bandwidth.tones() as f32));
        let tx = Transmitter::new(layout.clone(), power_dbm, setup.variant == Some(Variant::Short));
        Self { setup, tx, rx: Receiver::new(layout), burst: burst(&setup) }
    }

    /// Sends the frame that has been begun.
    fn pass(&mut self, link: &mut Link, frame: u32) {
        let mut sent = self.tx.finish(0);
        if self.setup.variant == Some(Variant::OneStream) {
            let mut samples = vec![Iq::ZERO; sent.len()];
            sent.read(0, 0, &mut samples);
            samples.iter_mut().for_each(|sample| *sample *= SQRT_2);
            sent = IqBlock::pack(0, 1, &samples);
        }
        let window = self.setup.window(0..sent.end());
        self.rx.load(&[link.pass(&[sent], window)], 0, frame);
    }

    fn broadcast(&mut self, link: &mut Link, rng: &mut Rng) -> bool {
        let frame = SUPERFRAME * rng.random_range(0..4096);
        self.tx.begin(frame);
        self.pass(link, frame);
        self.rx.bch().is_some_and(|bch| match self.setup.experiment {
            Experiment::Pbch => bch.pbch().is_some_and(|pbch| Some(pbch) == Pbch::parse(&self.tx.pbch())),
            _ => bch.sbch() == Some(self.tx.sbch()),
        })
    }

    fn assignment(&mut self, link: &mut Link, rng: &mut Rng) -> bool {
        let cid = rng.random_range(1..=320);
        let ie = Ie::Ul(UlIe {
            mcs: rng.random_range(0..16),
            resource: Some(rng.random_range(0..64)),
            acid: rng.random_range(0..4),
            ack_index: rng.random_range(0..16),
            ai_sn: rng.random(),
            ..UlIe::default()
        });
        let positions: Vec<_> = self.tx.layout().positions(PLAIN_FRAME, SUBFRAME, cid).collect();
        self.tx.begin(PLAIN_FRAME);
        self.tx.assignment(SUBFRAME, positions[rng.random_range(0..positions.len())], cid, &ie, 0.0);
        self.pass(link, PLAIN_FRAME);
        self.rx.assignments(SUBFRAME, Some(cid), &[]) == [(cid, ie)]
    }

    /// The subframe and index of each feedback IE under test. The next index is its partner's.
    fn feedback_ies(&self) -> Vec<(usize, usize)> {
        let indices = |subframe| (0..FEEDBACK_IES.into()).step_by(2).map(move |index| (subframe, index));
        if self.setup.packed {
            (0..self.tx.layout().subframes()).flat_map(indices).collect()
        } else {
            vec![(SUBFRAME, 0)]
        }
    }

    fn feedback(&mut self, link: &mut Link, rng: &mut Rng) -> Tally {
        let is_ack = self.setup.experiment == Experiment::Dlackch;
        let boosts: &[f32] = match self.setup.variant {
            Some(Variant::Alone) => &[0.0],
            Some(Variant::Unequal) => &[0.0, 10.0],
            _ => &[0.0, 0.0],
        };
        let draw = |ie| (ie, [(); 2].map(|()| rng.random_range(0..if is_ack { 2 } else { 4 })));
        let sent: Vec<(_, [u8; 2])> = self.feedback_ies().into_iter().map(draw).collect();
        self.tx.begin(PLAIN_FRAME);
        for &((subframe, first), values) in &sent {
            for ((index, value), &boost_db) in (first..).zip(values).zip(boosts) {
                if is_ack {
                    self.tx.ack(subframe, index, value == 1, boost_db);
                } else {
                    self.tx.power_command(subframe, index, value, boost_db);
                }
            }
        }
        self.pass(link, PLAIN_FRAME);
        let read = |(subframe, index)| {
            if is_ack {
                Some(u8::from(self.rx.ack(subframe, index) > 0.0))
            } else {
                self.rx.power_command(subframe, index)
            }
        };
        sent.into_iter().map(|(ie, [value, _])| Tally::of(read(ie) == Some(value))).sum()
    }

    fn data(&mut self, link: &mut Link, rng: &mut Rng) -> Option<bool> {
        let (code, count) = self.burst.as_ref()?;
        let node = Node { first: self.tx.layout().lrus() as u16 - count, count: *count };
        let (mut symbols, mut snr) = (vec![Iq::ZERO; usize::from(*count) * LRU_TONES], Vec::new());
        let payload = code.send(rng, &mut symbols);
        self.tx.begin(PLAIN_FRAME);
        self.tx.burst(SUBFRAME, node, &symbols, 0.0);
        self.pass(link, PLAIN_FRAME);
        self.rx.equalise(SUBFRAME, node, &mut symbols, &mut snr);
        Some(self.burst.as_mut()?.0.yields(&payload, &symbols, &snr))
    }
}

impl Trial for Downlink {
    fn blocks(&self) -> u64 {
        self.feedback_ies().len() as u64
    }

    fn run(&mut self, snr_db: f32, rng: &mut Rng) -> Tally {
        let link = &mut self.setup.link(2, 0, snr_db, rng);
        match self.setup.experiment {
            Experiment::Dlackch | Experiment::Dlpcch => self.feedback(link, rng),
            Experiment::Dlach => Tally::of(self.assignment(link, rng)),
            _ => Tally::of(self.data(link, rng).unwrap_or_else(|| self.broadcast(link, rng))),
        }
    }
}
