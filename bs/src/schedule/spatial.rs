//! The choice between transmit diversity, two streams, a beam, and beams for several mobiles at once.

use dot16_access::Streams;
use dot16_dsp::to_db;
use dot16_fec::Mcs;
use dot16_phy::downlink::{Beam, MOST_USERS, Mimo, MimoMode};

use super::Scheduler;
use super::downlink::Candidate;
use super::room::Room;
use crate::adaptation::{Partition, mcs_for};
use crate::shaping::{Basis, Shaping};

/// Mobiles, in the order of their claims, that are tried as partners.
const PARTNERS: usize = 12;
/// A mobile that SFBC serves within so many LRUs gains too little from anything else.
const SMALL_LRUS: usize = 2;

/// One mobile's part in a way of filling a resource.
struct Share {
    candidate: usize,
    mode: MimoMode,
    mcs: Mcs,
    shaping: Shaping,
}

impl Scheduler<'_> {
    /// Serves the first candidate, and perhaps some of the others with it, if a MIMO mode beats transmit diversity.
    pub(super) fn transmit_spatially(&mut self, candidates: &mut [Candidate], subframe: usize) -> Option<()> {
        let (layout, first) = (&self.air.dl, candidates.first()?);
        if layout.info().mimo == Mimo::Diversity {
            return None;
        }
        let plain = mcs_for(first.station.dl.link.sinr_db(Partition::Shared));
        let plain_bits = plain.efficiency() * layout.lru_tones(subframe) as f32;
        if 8.0 * first.backlog as f32 <= SMALL_LRUS as f32 * plain_bits || first.station.free_acid().is_none()
        {
            return None;
        }
        let span = subframe..subframe + 1;
        let lrus_of = |mode| match mode {
            MimoMode::Multiplexed => self.partition_lrus(Partition::Shared),
            _ => layout.localised(self.frame, subframe),
        };
        let crus = self.room(first.station, span.clone(), lrus_of(MimoMode::OneBeam), usize::MAX);
        let most = crus.map_or(0, |room| room.placement.lrus());
        let worth = |shares: &[Share]| -> f32 {
            let of = |share: &Share| {
                let (candidate, symbols) =
                    (&candidates[share.candidate], layout.mimo_symbols(subframe, share.mode));
                let bits = share.mcs.efficiency() * symbols as f32;
                // A partner cannot shorten the burst, so room that it does not fill is worth nothing.
                let filled = if share.candidate == 0 {
                    bits
                } else {
                    bits.min(8.0 * candidate.backlog as f32 / most as f32)
                };
                filled / candidate.station.dl.average
            };
            shares.iter().map(of).sum()
        };
        let mut best = Vec::from_iter(self.precoded(first).filter(|_| most > 0));
        let is_shared = layout.info().mimo == Mimo::MultiUser && !best.is_empty();
        for partner in (1..candidates.len().min(PARTNERS)).filter(|_| is_shared) {
            let users: Vec<_> = best.iter().map(|share| share.candidate).chain([partner]).collect();
            if let Some(group) = self.together(candidates, &users).filter(|group| worth(group) > worth(&best))
            {
                best = group;
            }
        }
        let open = Vec::from_iter(open_loop(first));
        if worth(&open) > worth(&best) {
            best = open;
        }
        if worth(&best) <= plain_bits / first.station.dl.average {
            return None;
        }
        let need = |share: &Share| {
            self.lrus_for(
                candidates[share.candidate].backlog,
                share.mcs,
                layout.mimo_symbols(subframe, share.mode),
            )
        };
        let (wanted, lrus) = (best.iter().map(need).max()?, lrus_of(best.first()?.mode));

        // Every IE takes its position before the burst takes the LRUs that are left.
        let mut rooms = Vec::new();
        for share in best {
            let Some(room) =
                self.room(candidates[share.candidate].station, span.clone(), lrus.clone(), wanted)
            else {
                continue;
            };
            self.free.take_position(room.position);
            self.free.take_ack_channel(subframe, room.ack_channel);
            rooms.push((share, room));
        }
        let node = rooms.last()?.1.placement.node;
        let sent = rooms.into_iter().map(|(share, mut room): (Share, Room)| {
            (room.placement.node, room.placement.mimo) = (node, Some(share.mode));
            self.send_shaped(&mut candidates[share.candidate], &room, share.mcs, share.shaping)
        });
        sent.fold(None, Option::or)
    }

    /// The beams that the first candidate prefers for itself.
    fn precoded(&self, candidate: &Candidate) -> Option<Share> {
        let (details, info) = (&candidate.station.dl.link.details, self.air.dl.info());
        let ranks = [Streams::Two, Streams::One].map(|streams| Some((streams, details.streams_db(streams)?)));
        let (streams, sinr_db) = ranks.into_iter().flatten().next()?;
        let (mode, beams) = match (info.mimo, streams) {
            (Mimo::ClosedLoop, Streams::Two) => {
                (MimoMode::TwoBeams, Beam::pair(info.antennas, details.pmi?).to_vec())
            }
            _ => (MimoMode::OneBeam, vec![Beam::of(info.antennas, details.pmi?)]),
        };
        Some(Share {
            candidate: 0,
            mode,
            mcs: mcs_for(sinr_db),
            shaping: Shaping { basis: Basis::Streams(streams), beams },
        })
    }

    /// A beam for each of `users`, if all of them have reported and can take a burst.
    fn together(&self, candidates: &[Candidate], users: &[usize]) -> Option<Vec<Share>> {
        let antennas = self.air.dl.info().antennas;
        if users.len() > MOST_USERS.min(antennas.into()) {
            return None;
        }
        let pmi = |user: &usize| {
            candidates[*user].station.free_acid().and(candidates[*user].station.dl.link.details.pmi)
        };
        let beams = Beam::separate(antennas, &users.iter().map(pmi).collect::<Option<Vec<_>>>()?);
        let (streams, reported) =
            if users.len() == 2 { (Streams::TwoUsers, 2.0) } else { (Streams::FourUsers, 4.0) };
        let share = |((&candidate, (beam, kept)), stream): ((&usize, (Beam, f32)), u8)| {
            let sinr_db = candidates[candidate].station.dl.link.details.streams_db(streams)?
                + to_db(kept * reported / users.len() as f32);
            let shaping = Shaping { basis: Basis::Streams(streams), beams: vec![beam] };
            let is_usable = sinr_db >= Mcs::ALL[0].required_snr_db();
            is_usable.then(|| Share {
                candidate,
                mode: MimoMode::MultiUser(stream),
                mcs: mcs_for(sinr_db),
                shaping,
            })
        };
        users.iter().zip(beams).zip(0..).map(share).collect()
    }
}

/// Two streams on the common ports for the first candidate, if it has reported on them.
fn open_loop(candidate: &Candidate) -> Option<Share> {
    let mcs = mcs_for(candidate.station.dl.link.details.open_loop_db()?);
    Some(Share { candidate: 0, mode: MimoMode::Multiplexed, mcs, shaping: Basis::OpenLoop.into() })
}
