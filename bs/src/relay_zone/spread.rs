//! Spreads each relay's load over the groups of a wide carrier.
//!
//! A PMAP names the 24 partitions of one group, so a relay that outgrows its own is let into others, with a
//! preamble and bursts in each. They all carry its one tunnel.

use super::group::{Group, Round};
use super::station::{RelayNumber, home_of};

/// Gives each of a relay's groups what those before it leave of its load, and extends it into one more if that is due.
pub(super) fn spread(number: RelayNumber, groups: &mut [Group], round: &mut Round) {
    let (home, preamble) = home_of(number);
    let mut need = round.stations[number].need();
    let mut is_cramped = true;
    let mut others = Vec::new();
    for index in (home..groups.len()).chain(0..home) {
        match groups[index].set_need(number, need, round) {
            Some(share) => {
                need = share.left;
                is_cramped &= share.is_cramped;
            }
            None => others.push(index),
        }
    }
    others.retain(|&index| groups[index].admits_extension());
    let emptiest = others.into_iter().min_by_key(|&index| groups[index].partitions_used_by(1));
    if let Some(index) = emptiest.filter(|_| is_cramped && !need.is_met())
        && let wish = groups[index].offer()
        && let Some(extension) = groups[home].extension_of(preamble, wish, round)
        && let Some((new_preamble, partitions)) = groups[index].extend(extension, round)
    {
        groups[home].announce_extension(preamble, index as u8, new_preamble, partitions);
    }
}
