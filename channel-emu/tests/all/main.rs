//! The channel emulator, seen from outside.

mod arrays;
mod fading;
mod geometry;
mod hub;
mod models;
mod radios;
mod shortcuts;
mod thinning;

use std::ops::Range;

use dot16_channel::{Activity, Air, Medium, plain_radio, plain_world};
use dot16_core::world::{LinkOverride, Radio, Role, Strength, World};
use dot16_core::{Burst, NodeId, Window};
use dot16_dsp::{Iq, IqBlock, Sample};

const CARRIER_HZ: f64 = 2.5e9;
const RATE: f64 = 11.2e6;
const LIGHT_MPS: f64 = 299_792_458.0;
const BASE: NodeId = NodeId(1);
const MOBILE: NodeId = NodeId(2);

/// A noiseless radio on the x axis. Node 1 is a base station.
fn radio(id: u16, x: f64) -> Radio {
    let role = if id == BASE.0 { Role::Base } else { Role::Mobile };
    let plain = plain_radio(NodeId(id), &format!("radio-{id}"), role, CARRIER_HZ);
    Radio { position: [x, 0.0], noise_figure_db: f64::NEG_INFINITY, ..plain }
}

fn loss(between: [NodeId; 2], db: f64) -> LinkOverride {
    LinkOverride { between, strength: Some(Strength::LossDb(db)), fading: None }
}

fn lossless(base: Radio, mobile: Radio) -> World {
    World { links: vec![loss([BASE, MOBILE], 0.0)], ..plain_world(vec![base, mobile]) }
}

fn burst(start: Sample, mask: u8, samples: &[Iq]) -> Burst {
    Burst { frequency_hz: CARRIER_HZ, samples: IqBlock::pack(start, mask, samples) }
}

fn window(span: Range<Sample>) -> Window {
    Window { frequency_hz: CARRIER_HZ, span }
}

fn sends(node: NodeId, burst: Burst) -> Activity {
    Activity::new(node, vec![burst], vec![])
}

fn listens(node: NodeId, span: Range<Sample>) -> Activity {
    Activity::new(node, vec![], vec![window(span)])
}

/// Runs a round, and returns the first block that anyone heard.
fn hear(medium: &mut Medium, span: Range<Sample>, radios: Vec<Activity>) -> IqBlock {
    medium.run(&Air { span, changes: vec![], radios }).remove(0).blocks.remove(0)
}

fn samples(block: &IqBlock, antenna: usize) -> Vec<Iq> {
    let mut samples = vec![Iq::ZERO; block.len()];
    block.read(antenna, block.start, &mut samples);
    samples
}

fn power_db(samples: &[Iq]) -> f64 {
    10.0 * (samples.iter().map(|x| f64::from(x.norm_sqr())).sum::<f64>() / samples.len() as f64).log10()
}

/// The frequency of a tone, from its phase advance over `lag` samples.
fn frequency_hz(samples: &[Iq], lag: usize) -> f64 {
    let turn: Iq = samples.iter().zip(&samples[lag..]).map(|(early, late)| late * early.conj()).sum();
    f64::from(turn.arg()) / std::f64::consts::TAU * RATE / lag as f64
}

#[track_caller]
fn assert_near(got: f64, expected: f64, tolerance: f64) {
    assert!((got - expected).abs() <= tolerance, "{got} is not within {tolerance} of {expected}");
}
