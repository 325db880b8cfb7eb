//! Transmitters that are no part of the network.

use dot16_core::world::{Emission, Interferer};
use dot16_dsp::Sample;

use super::Builder;
use crate::error::Result;
use crate::keys::{InterfererKeys, Signal};
use crate::plan::Recording;

impl Builder<'_> {
    pub(super) fn add_interferers(&mut self) -> Result<()> {
        for keys in &self.scenario.interferer {
            self.claim(&keys.name, keys.places.at("name"))?;
            let (start, stop) = self.span(keys.start, keys.stop, keys.places.at("stop"))?;
            let emission = self.emission(keys)?;
            self.plan.world.interferers.push(Interferer {
                name: keys.name.clone(),
                position: keys.position,
                frequency_hz: keys.frequency.unwrap_or(self.scenario.radio.frequency).round(),
                power_dbm: keys.power,
                active: start..stop.unwrap_or(Sample::MAX),
                fading: keys.fading,
                emission,
            });
        }
        Ok(())
    }

    fn emission(&mut self, keys: &InterfererKeys) -> Result<Emission> {
        let generated = |emission| keys.places.refuse(&["file"], "unless `kind` is sigmf").map(|()| emission);
        let origin = keys.places.at("file");
        match (keys.kind, &keys.file) {
            (Signal::Tone, _) => generated(Emission::Tone),
            (Signal::Noise, _) => generated(Emission::Noise),
            (Signal::Sigmf, None) => {
                Err(origin.error("`file` is missing").help("name the recording's .sigmf-meta file"))
            }
            (Signal::Sigmf, Some(path)) => {
                path.metadata()
                    .map_err(|cause| origin.error(format!("cannot read {}: {cause}", path.display())))?;
                self.plan
                    .recordings
                    .push(Recording { interferer: self.plan.world.interferers.len(), path: path.clone() });
                Ok(Emission::Samples(Vec::new()))
            }
        }
    }
}
