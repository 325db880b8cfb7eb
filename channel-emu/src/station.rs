//! The medium's state for one radio: its place and its oscillator.

use dot16_core::world::{Position, Radio, World};
use dot16_dsp::{Kernel, Mixer, Sample};
use rand::Rng as _;

use crate::motion::{Fix, Mover};
use crate::propagation::{ShadowField, noise_per_sample_mw};

/// The most antennas that a block can hold.
const MOST_ANTENNAS: u8 = 8;

/// A radio or an interferer.
pub(crate) struct Station {
    pub radio: Radio,
    pub antennas: usize,
    /// Keys its fading and noise.
    pub key: u64,
    pub noise_mw: f64,
    pub shadowing: ShadowField,
    pub mover: Mover,
    /// At the start and the end of the round.
    pub fixes: [Fix; 2],
    pub oscillator: Oscillator,
    /// When its last burst began.
    pub last_sent: Option<Sample>,
}

impl Station {
    pub fn new(world: &World, radio: Radio) -> Self {
        let mut rng = dot16_dsp::stream(world.seed, &["radio", &radio.name]);
        let mover = Mover::new(world.seed, &radio);
        let unset = Oscillator { carrier_hz: 0.0, since: 0, turns: rng.random(), turns_per_sample: 0.0 };
        let mut station = Self {
            antennas: radio.antennas.clamp(1, MOST_ANTENNAS).into(),
            key: rng.random(),
            noise_mw: noise_per_sample_mw(world, &radio),
            shadowing: ShadowField::of_site(world.seed, &radio.site),
            fixes: [mover.fix(); 2],
            mover,
            oscillator: unset,
            last_sent: None,
            radio,
        };
        station.tune(world, 0, station.radio.frequency_hz);
        station
    }

    /// Where it is as the round begins.
    pub fn position(&self) -> Position {
        self.fixes[0].position
    }

    /// Sets the radio to `frequency_hz`, by its own oscillator, from `at` on. The phase does not jump.
    pub fn tune(&mut self, world: &World, at: Sample, frequency_hz: f64) -> Oscillator {
        let rate = f64::from(world.sample_rate);
        let near = |carrier_hz: f64, share: f64| (carrier_hz - frequency_hz).abs() <= share * rate;
        let carrier_hz = Some(self.oscillator.carrier_hz).filter(|hz| near(*hz, 0.01)).unwrap_or_else(|| {
            let carriers = world.radios.iter().map(|radio| radio.frequency_hz).filter(|hz| near(*hz, 0.5));
            carriers
                .min_by(|a, b| (a - frequency_hz).abs().total_cmp(&(b - frequency_hz).abs()))
                .unwrap_or((frequency_hz / 1e6).round() * 1e6)
        });
        let offset_hz = frequency_hz * (1.0 + self.radio.clock_error_ppm * 1e-6) - carrier_hz;
        let turns = self.oscillator.turns_at(at);
        self.oscillator = Oscillator { carrier_hz, since: at, turns, turns_per_sample: offset_hz / rate };
        self.oscillator
    }
}

/// A local oscillator's phase against the nominal carrier that it is near. It serves both directions.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Oscillator {
    pub carrier_hz: f64,
    since: Sample,
    turns: f64,
    turns_per_sample: f64,
}

impl Oscillator {
    fn turns_at(&self, at: Sample) -> f64 {
        (self.turns + self.turns_per_sample * (at - self.since) as f64).fract()
    }

    /// Takes what is sent from `at` on to the nominal carrier.
    pub fn up(&self, kernel: Kernel, at: Sample) -> Mixer {
        Mixer::new(kernel, self.turns_at(at), self.turns_per_sample)
    }

    /// Takes what arrives from `at` on from the nominal carrier.
    pub fn down(&self, kernel: Kernel, at: Sample) -> Mixer {
        Mixer::new(kernel, -self.turns_at(at), -self.turns_per_sample)
    }
}
