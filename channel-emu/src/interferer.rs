//! Transmitters that are no part of the network.

use std::ops::Range;

use dot16_core::NodeId;
use dot16_core::world::{Emission, Interferer, Radio, Role};
use dot16_dsp::{Iq, IqBlock, Kernel, Noise, Sample};

use crate::plain_radio;
use crate::propagation::power_ratio;

/// Makes an interferer's samples, which depend only on the time.
pub(crate) struct Emitter {
    /// What brings its emission to its power.
    amplitude: f32,
}

impl Emitter {
    pub fn new(interferer: &Interferer) -> Self {
        let power = match &interferer.emission {
            Emission::Tone | Emission::Noise => 1.0,
            Emission::Samples(samples) => {
                let energy: f64 = samples.as_flattened().iter().map(|part| f64::from(*part).powi(2)).sum();
                energy / samples.len() as f64
            }
        };
        Self { amplitude: (power_ratio(interferer.power_dbm) / power).sqrt() as f32 }
    }

    /// What `interferer` sends within `round`, if anything.
    pub fn emit(&self, seed: u64, interferer: &Interferer, round: &Range<Sample>) -> Option<IqBlock> {
        let start = round.start.max(interferer.active.start);
        let len = usize::try_from(round.end.min(interferer.active.end).checked_sub(start)?).ok()?;
        if len == 0 || !self.amplitude.is_normal() {
            return None;
        }
        let mut samples = vec![Iq::ZERO; len];
        match &interferer.emission {
            Emission::Tone => samples.fill(self.amplitude.into()),
            Emission::Noise => {
                let mut rng = dot16_dsp::stream(seed, &["emission", &interferer.name, &start.to_string()]);
                Noise::new(Kernel::best(), &mut rng).add(self.amplitude.powi(2), &mut samples);
            }
            Emission::Samples(recording) => {
                let played = (start.abs_diff(interferer.active.start) % recording.len() as u64) as usize;
                let looped = recording[played..].iter().chain(recording.iter().cycle());
                for (sample, [re, im]) in samples.iter_mut().zip(looped) {
                    *sample = Iq::new(*re, *im) * self.amplitude;
                }
            }
        }
        Some(IqBlock::pack(start, 1, &samples))
    }
}

/// The radio that stands for `interferer` in link budgets.
pub(crate) fn radio(interferer: &Interferer) -> Radio {
    Radio {
        power_dbm: interferer.power_dbm,
        position: interferer.position,
        height_m: interferer.height_m,
        fading: Some(interferer.fading),
        ..plain_radio(NodeId::CHANNEL, &interferer.name, Role::Base, interferer.frequency_hz)
    }
}
