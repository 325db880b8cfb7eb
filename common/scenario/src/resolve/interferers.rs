//! Transmitters that are no part of the network.

use dot16_core::world::{Emission, Interferer};
use dot16_dsp::Sample;

use super::channel::{MOBILE_HEIGHT_M, fading};
use super::names::Names;
use super::span;
use crate::error::Result;
use crate::keys::{InterfererKeys, Scenario, Signal};
use crate::plan::{Plan, Recording};

pub(super) fn add_interferers(plan: &mut Plan, names: &mut Names, scenario: &Scenario) -> Result<()> {
    for keys in &scenario.interferer {
        names.claim_for_radio(&keys.name, keys.places.at("name"))?;
        let (start, stop) = span(plan, keys.start, keys.stop, keys.places.at("stop"))?;
        let emission = emission(plan, keys)?;
        plan.world.interferers.push(Interferer {
            name: keys.name.clone(),
            position: keys.position,
            frequency_hz: keys.frequency.unwrap_or(scenario.radio.frequency).round(),
            power_dbm: keys.power,
            active: start..stop.unwrap_or(Sample::MAX),
            height_m: keys.height.unwrap_or(MOBILE_HEIGHT_M),
            fading: fading(&plan.world.profiles, &keys.fading)?,
            emission,
        });
    }
    Ok(())
}

fn emission(plan: &mut Plan, keys: &InterfererKeys) -> Result<Emission> {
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
            plan.recordings.push(Recording { interferer: plan.world.interferers.len(), path: path.clone() });
            Ok(Emission::Samples(Vec::new()))
        }
    }
}
