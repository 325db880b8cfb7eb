//! Uplink subframes, from a mobile's grid to the base station's receivers.

use std::f32::consts::TAU;

use dot16_channel::Link;
use dot16_dsp::{Iq, IqBlock, Rng, Sample, from_db, to_db};
use dot16_fec::SubPacket;
use dot16_phy::numerology::{PRU_TONES, UL_SYMBOLS};
use dot16_phy::ofdm::{Grid, Ofdm};
use dot16_phy::uplink::ranging::{Detector, Group, Opportunity};
use dot16_phy::uplink::{Ack, BurstReceiver, LRU_DATA_TONES, Layout, Measurement, UplinkConfig};
use rand::Rng as _;

use super::packet::Code;
use super::{CELL_ID, Experiment, Setup, TONE_MW, Trial, Variant};
use crate::curve::Tally;

/// The subframe without a ranging region.
const SUBFRAME: usize = 1;
/// ACK channels in one set of 3×3 tiles.
const PACKED_ACKS: u8 = 12;
/// The round trip at 13 km, in seconds.
const FARTHEST: f64 = 86.7e-6;

const POWER_STEPS_DB: [f32; 4] = [-0.5, 0.0, 0.5, 1.0];
const COMMAND_ERRORS: f64 = 0.1;
/// How far power control may take a mobile from its nominal power.
const POWER_RANGE_DB: f32 = 15.0;
/// Frames in a power control run that let the loop settle, and those that then count.
const SETTLING_FRAMES: u64 = 20;
const COUNTED_FRAMES: u64 = 200;

pub struct Uplink {
    setup: Setup,
    layout: Layout,
    ofdm: Ofdm,
    sent: Grid,
    heard: [Grid; 2],
    receiver: BurstReceiver,
    detector: Option<Detector>,
    code: Option<Code>,
}

fn layout(setup: &Setup) -> Layout {
    let mut config = UplinkConfig::new(setup.numerology());
    if setup.packed {
        (config.ack_channels, config.feedback_channels) = (PACKED_ACKS, 0);
    }
    Layout::new(setup.numerology(), CELL_ID, &config).expect("every bandwidth has room for one control set")
}

/// The LRUs that a burst can have.
pub fn most_lrus(setup: &Setup) -> usize {
    layout(setup).data_subchannels(SUBFRAME).len()
}

impl Uplink {
    pub fn new(setup: Setup) -> Self {
        let (layout, grid) = (layout(&setup), Grid::new(UL_SYMBOLS, setup.bandwidth.tones()));
        Self {
            setup,
            ofdm: Ofdm::new(setup.numerology()),
            heard: [grid.clone(), grid.clone()],
            sent: grid,
            receiver: BurstReceiver::new(),
            detector: (setup.experiment == Experiment::Ranging).then(|| Detector::new(&layout)),
            code: setup.burst_size().map(|size| Code::turbo(size, SubPacket::first(setup.mcs))),
            layout,
        }
    }

    /// Sends the grid in `frame`, and silences it.
    fn pass(&mut self, link: &mut Link, frame: u64) {
        let (numerology, mut samples) = (self.setup.numerology(), Vec::new());
        self.ofdm.modulate_grid(&self.sent, 0..UL_SYMBOLS, &mut samples);
        self.sent.clear();
        let sent = IqBlock::pack(frame as Sample * numerology.bandwidth.frame_len() as Sample, 1, &samples);
        let span = sent.start..sent.end();
        let heard = [link.pass(&[sent], self.setup.window(span.clone()))];
        for (antenna, grid) in self.heard.iter_mut().enumerate() {
            for (symbol, start) in span.clone().step_by(numerology.symbol_len()).enumerate() {
                self.ofdm.demodulate(
                    &heard,
                    antenna,
                    start,
                    numerology.cp_len() / 4,
                    grid.symbol_mut(symbol),
                );
            }
        }
    }

    /// The symbol, tone and value of each cell of the 9-ary baseline's three tiles, which lie where ours do.
    ///
    /// Vector v is the 9-PSK ramp exp(j 2π v k / 9), so any two are orthogonal.
    fn nine_ary(&self, channel: usize, ack: bool) -> [[(usize, usize, Iq); 9]; 3] {
        let vectors = if ack { [0, 0, 0] } else { [4, 7, 2] };
        std::array::from_fn(|tile| {
            let first = usize::from(self.layout.control_subchannels()[tile]) * PRU_TONES + channel / 2 * 3;
            let point = |k: usize| Iq::cis(TAU * (vectors[tile] * k) as f32 / 9.0);
            std::array::from_fn(|k| (channel % 2 * 3 + k / 3, first + k % 3, point(k)))
        })
    }

    fn nine_ary_energy(&self, channel: usize, ack: bool) -> f32 {
        let along = |tile: &[(usize, usize, Iq)], grid: &Grid| {
            tile.iter()
                .map(|&(symbol, tone, point)| grid.symbol(symbol)[tone] * point.conj())
                .sum::<Iq>()
                .norm_sqr()
        };
        self.nine_ary(channel, ack)
            .iter()
            .flat_map(|tile| self.heard.iter().map(|grid| along(tile, grid)))
            .sum()
    }

    fn acks(&mut self, link: &mut Link, rng: &mut Rng) -> Tally {
        let sent: Vec<bool> = (0..self.blocks()).map(|_| rng.random()).collect();
        for (channel, &ack) in sent.iter().enumerate() {
            if self.setup.variant == Some(Variant::NineAry) {
                for &(symbol, tone, point) in self.nine_ary(channel, ack).as_flattened() {
                    self.sent.symbol_mut(symbol)[tone] = point * TONE_MW.sqrt();
                }
            } else {
                self.layout.write_ack(&mut self.sent, channel, ack, TONE_MW.sqrt());
            }
        }
        self.pass(link, 0);
        let noise = self.layout.noise_floor(&self.heard, SUBFRAME);
        let is_right = |(channel, ack): (usize, bool)| match self.setup.variant {
            Some(Variant::NineAry) => {
                self.nine_ary_energy(channel, ack) > self.nine_ary_energy(channel, !ack)
            }
            Some(_) => self.layout.is_nearer_ack(&self.heard, channel, noise) == ack,
            None => {
                self.layout.read_ack(&self.heard, channel, noise) == if ack { Ack::Ack } else { Ack::Nak }
            }
        };
        sent.into_iter().enumerate().map(is_right).map(Tally::of).sum()
    }

    fn feedback(&mut self, link: &mut Link, rng: &mut Rng) -> bool {
        let value = rng.random_range(0..64);
        self.layout.write_feedback(&mut self.sent, 0, value, TONE_MW.sqrt());
        self.pass(link, 0);
        let noise = self.layout.noise_floor(&self.heard, SUBFRAME);
        self.layout.read_feedback(&self.heard, 0, noise).is_some_and(|heard| heard.value == value)
    }

    /// Right means that code and no other, with a delay that is within a quarter of the prefix.
    fn ranging(&mut self, snr_db: f32, rng: &mut Rng) -> bool {
        let delay = (rng.random::<f64>() * FARTHEST * f64::from(self.setup.bandwidth.sample_rate())) as u32;
        let code = rng.random_range(Group::Initial.codes());
        self.layout.write_ranging(&mut self.sent, Opportunity::Entry, code, TONE_MW.sqrt());
        self.pass(&mut self.setup.link(1, delay, snr_db, rng), 0);
        let found = self.detector.as_mut().map(|detector| detector.detect(0, &[&self.heard]));
        let tolerance = self.setup.numerology().cp_len() as f32 / 4.0;
        matches!(found.as_deref(), Some([only]) if only.code == code && (only.delay - delay as f32).abs() <= tolerance)
    }

    fn burst(&mut self, link: &mut Link, frame: u64, power: f32, rng: &mut Rng) -> (bool, Measurement) {
        let mut code = self.code.take().expect("the setup has been checked");
        let lrus = 0..usize::from(self.setup.lrus);
        let (mut symbols, mut snr) = (vec![Iq::ZERO; lrus.len() * LRU_DATA_TONES], Vec::new());
        let payload = code.send(rng, &mut symbols);
        self.layout.write_burst(&mut self.sent, SUBFRAME, lrus.clone(), &symbols, (TONE_MW * power).sqrt());
        self.pass(link, frame);
        let measured = self.receiver.read(&self.layout, &self.heard, SUBFRAME, lrus, &mut symbols, &mut snr);
        let is_right = measured.present && code.yields(&payload, &symbols, &snr);
        self.code = Some(code);
        (is_right, measured)
    }

    /// A burst in every frame of one fading channel. A command answers one burst and sets the next one's power.
    fn power_control(&mut self, link: &mut Link, rng: &mut Rng) -> Tally {
        let mut gain_db = 0.0;
        let frame = |frame| {
            let power = from_db(gain_db);
            let (is_right, measured) = self.burst(link, frame, power, rng);
            let short_db = to_db(TONE_MW / measured.signal);
            let mut command = POWER_STEPS_DB[1..].iter().filter(|step| short_db > *step - 0.25).count();
            if rng.random_bool(COMMAND_ERRORS) {
                command ^= rng.random_range(1..POWER_STEPS_DB.len());
            }
            if self.setup.variant == Some(Variant::FastPower) {
                gain_db = (gain_db + POWER_STEPS_DB[command]).clamp(-POWER_RANGE_DB, POWER_RANGE_DB);
            }
            Tally { energy: power.into(), ..Tally::of(is_right) }
        };
        let frames: Vec<_> = (0..SETTLING_FRAMES + COUNTED_FRAMES).map(frame).collect();
        frames.into_iter().skip(SETTLING_FRAMES as usize).sum()
    }
}

impl Trial for Uplink {
    fn blocks(&self) -> u64 {
        match self.setup.variant {
            Some(Variant::SlowPower | Variant::FastPower) => COUNTED_FRAMES,
            _ if self.setup.packed => PACKED_ACKS.into(),
            _ => 1,
        }
    }

    fn run(&mut self, snr_db: f32, rng: &mut Rng) -> Tally {
        if self.setup.experiment == Experiment::Ranging {
            return Tally::of(self.ranging(snr_db, rng));
        }
        let link = &mut self.setup.link(1, 0, snr_db, rng);
        match (self.setup.experiment, self.setup.variant) {
            (Experiment::UlAck, _) => self.acks(link, rng),
            (Experiment::Feedback, _) => Tally::of(self.feedback(link, rng)),
            (_, Some(Variant::Uplink)) => Tally::of(self.burst(link, 0, 1.0, rng).0),
            _ => self.power_control(link, rng),
        }
    }
}
