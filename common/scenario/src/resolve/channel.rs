//! The scenario's own profiles, its shortcuts, and the heights that path loss uses.

use dot16_core::world::{Fading, LossLaw, OwnProfile, Tuning};

use super::names::Names;
use super::too_many;
use crate::error::{Origin, Result, excerpt};
use crate::keys::{FadingKey, ProfileKeys, Scenario, TuningKeys};
use crate::limits::TAPS;
use crate::plan::Plan;
use crate::read::document::Item;
use crate::read::kind::choice;

pub(super) const MAST_HEIGHT_M: f64 = 30.0;
pub(super) const RELAY_HEIGHT_M: f64 = 10.0;
pub(super) const MOBILE_HEIGHT_M: f64 = 1.5;

pub(super) fn profiles(all: &[ProfileKeys]) -> Result<Vec<OwnProfile>> {
    let mut names = Names::default();
    let profile = |ProfileKeys { name, delays, powers, k_factor, places }: &ProfileKeys| {
        names.claim(name, places.at("name"))?;
        let mut table = Item::empty_table(&Origin::Nowhere);
        table.set("name", Item::typed(name, &Origin::Nowhere));
        if choice(&Fading::NAMED).read_key(&table, "name").is_ok() {
            return Err(places
                .at("name")
                .error(format!("`{name}` is a built-in model"))
                .help("choose another name"));
        } else if delays.len() > TAPS {
            return Err(too_many(places.at("delays"), "taps", TAPS));
        } else if delays.is_empty() || delays.len() != powers.len() {
            let fault = format!("there are {} delays and {} powers", delays.len(), powers.len());
            return Err(places.at("powers").error(fault).help("give one of each for every tap"));
        }
        let taps = delays.iter().map(|seconds| (seconds * 1e9).round() as u32).zip(powers.iter().copied());
        let k_factor = k_factor.map_or(0.0, |db| 10f64.powf(db / 10.0));
        Ok(OwnProfile { name: name.clone(), taps: taps.collect(), k_factor })
    };
    all.iter().map(profile).collect()
}

pub(super) fn tuning(keys: &TuningKeys) -> Tuning {
    let TuningKeys { pool_noise, hold_gains, thin_taps, thin_paths, threads, .. } = *keys;
    if keys.exact {
        return Tuning { threads, ..Tuning::EXACT };
    }
    let prune_below_noise_db = keys.prune.then_some(keys.prune_below_noise);
    Tuning { prune_below_noise_db, pool_noise, hold_gains, thin_taps, thin_paths, threads }
}

/// The built-in model or the profile that a key names.
pub(super) fn fading(profiles: &[OwnProfile], key: &FadingKey) -> Result<Fading> {
    key.clone().or_else(|name| {
        let names = || profiles.iter().map(|profile| profile.name.as_str());
        names().position(|own| own == name.value).map(|place| Fading::Own(place as u8)).ok_or_else(|| {
            let known: Vec<_> = names().chain(Fading::NAMED.map(|(name, _)| name)).collect();
            let refusal = name.origin.error(format!("`{}` is not one of the choices", excerpt(&name.value)));
            refusal.help(format!("choose from {}", known.join(", ")))
        })
    })
}

/// Each place where a height or a tap is not used as it is given, and what to say of it.
pub(super) fn warnings<'a>(scenario: &'a Scenario, plan: &Plan) -> Vec<(&'a Origin, String)> {
    let mut all = Vec::new();
    let model = plan.world.path_loss;
    let masts = scenario.bs.iter().map(|keys| (keys.height, &keys.name, &keys.places, Some(0)));
    let relays = scenario.rs.iter().map(|keys| (keys.height, &keys.name, &keys.places, None));
    let mobiles = scenario.ms.iter().map(|keys| (keys.height, &keys.name, &keys.places, Some(1)));
    let others = scenario.interferer.iter().map(|keys| (keys.height, &keys.name, &keys.places, None));
    for (height, name, places, end) in masts.chain(relays).chain(mobiles).chain(others) {
        let Some(height) = height else { continue };
        let ranges = model.parameters().and_then(LossLaw::heights_m);
        let warning =
            match ranges.map(|ranges| end.map_or([ranges[1][0], ranges[0][1]], |end: usize| ranges[end])) {
                None => format!("`height` of `{name}` has no effect: {} does not use heights", model.name()),
                Some([least, most]) if !(least..=most).contains(&height) => {
                    format!("`height` of `{name}` is held within {least}m to {most}m by {}", model.name())
                }
                Some(_) => continue,
            };
        all.push((places.at("height"), warning));
    }
    for ProfileKeys { name, delays, places, .. } in &scenario.profile {
        let mut samples: Vec<_> = delays.iter().map(|&seconds| plan.samples(seconds)).collect();
        samples.sort_unstable();
        samples.dedup();
        if samples.len() < delays.len() {
            let (given, kept, sample_ns) = (delays.len(), samples.len(), plan.seconds(1) * 1e9);
            let warning =
                format!("the {given} taps of `{name}` merge into {kept}, as a sample is {sample_ns:.0}ns");
            all.push((places.at("delays"), warning));
        }
    }
    all
}
