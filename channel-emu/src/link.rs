//! One link through the medium, without a network around it.

use std::ops::Range;

use dot16_core::world::{Fading, LinkOverride, Radio, Role, Strength, Tuning, World};
use dot16_core::{Burst, NodeId, Window};
use dot16_dsp::{IqBlock, Sample};

use crate::propagation::SPEED_OF_LIGHT;
use crate::{Activity, Air, Medium, noise_per_sample_mw, plain_radio, plain_world};

const SENDER: NodeId = NodeId(1);
const RECEIVER: NodeId = NodeId(2);

/// What a [`Link`] does to samples. Its mean gain between any two antennas is 1.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LinkSetup {
    /// Seeds the fading and the noise.
    pub seed: u64,
    /// Samples in a second.
    pub sample_rate: u32,
    /// The carrier, which scales the Doppler spread.
    pub carrier_hz: f64,
    /// Antennas at the sender and at the receiver.
    pub antennas: [u8; 2],
    /// The fading.
    pub fading: Fading,
    /// The receiver's speed.
    pub speed_mps: f64,
    /// The delay of the first path.
    pub delay: u32,
    /// How far above the receiver's tuning the signal arrives.
    pub offset_hz: f64,
    /// The noise in each sample. After an N-point transform, each tone holds one Nth of it.
    pub noise_mw: f64,
}

impl Default for LinkSetup {
    /// A clean 2×2 link at 11.2 million samples a second, 2.5 GHz and 3 km/h.
    fn default() -> Self {
        Self {
            seed: 1,
            sample_rate: 11_200_000,
            carrier_hz: 2.5e9,
            antennas: [2, 2],
            fading: Fading::None,
            speed_mps: 3.0 / 3.6,
            delay: 0,
            offset_hz: 0.0,
            noise_mw: 0.0,
        }
    }
}

/// A sender and a receiver that face each other in a [`Medium`]. Making one takes microseconds, so a new seed
/// is a cheap way to an independent channel.
pub struct Link {
    medium: Medium,
    carrier_hz: f64,
}

impl Link {
    /// The link at time 0.
    pub fn new(setup: LinkSetup) -> Self {
        let sender = Radio {
            antennas: setup.antennas[0],
            clock_error_ppm: setup.offset_hz / setup.carrier_hz * 1e6,
            ..plain_radio(SENDER, "sender", Role::Base, setup.carrier_hz)
        };
        let receiver = Radio {
            antennas: setup.antennas[1],
            speed_mps: setup.speed_mps,
            position: [f64::from(setup.delay) / f64::from(setup.sample_rate) * SPEED_OF_LIGHT, 0.0],
            ..plain_radio(RECEIVER, "receiver", Role::Mobile, setup.carrier_hz)
        };
        let lossless = Some(Strength::LossDb(0.0));
        let mut world = World {
            seed: setup.seed,
            sample_rate: setup.sample_rate,
            fading: setup.fading,
            links: vec![LinkOverride { between: [SENDER, RECEIVER], strength: lossless, fading: None }],
            tuning: Tuning { hold_gains: true, threads: 1, ..Tuning::EXACT },
            ..plain_world(vec![sender, receiver])
        };
        let thermal = noise_per_sample_mw(&world, &world.radios[1]);
        world.radios[1].noise_figure_db = 10.0 * (setup.noise_mw / thermal).log10();
        Self { medium: Medium::new(world), carrier_hz: setup.carrier_hz }
    }

    /// Sends `blocks` and returns what is heard in `window`, which should not lie before an earlier call's.
    ///
    /// Panics if the window is empty or a block has an antenna that the sender lacks.
    pub fn pass(&mut self, blocks: &[IqBlock], window: Range<Sample>) -> IqBlock {
        let span = (blocks.iter())
            .fold(window.clone(), |span, block| span.start.min(block.start)..span.end.max(block.start + 1));
        let frequency_hz = self.carrier_hz;
        let bursts = blocks.iter().map(|block| Burst { frequency_hz, samples: block.clone() }).collect();
        let radios = vec![
            Activity::new(SENDER, bursts, Vec::new()),
            Activity::new(RECEIVER, Vec::new(), vec![Window { frequency_hz, span: window }]),
        ];
        let heard = self.medium.run(&Air { span, changes: Vec::new(), radios });
        assert_eq!(self.medium.refused(), 0, "the sender must have every antenna of the blocks");
        heard.into_iter().flat_map(|heard| heard.blocks).next().expect("the window must not be empty")
    }
}
