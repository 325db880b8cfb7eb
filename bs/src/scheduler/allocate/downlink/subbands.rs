//! The subbands of a cell that precodes. Each band goes for the whole frame to the mobiles that are worth most there,
//! and all that a mobile gets in one mode is one burst.

use dot16_access::Placement;
use dot16_core::Db;
use dot16_phy::downlink::{BANDS, Bands, MimoMode, PORT_PMIS};

use super::burst::{repeat, tones_again};
use super::candidate::Candidate;
use super::spatial::{Appraiser, Chooser, Link, Share};
use crate::frame::Frame;
use crate::harq::downlink::ACIDS;
use crate::link_adaptation::{Basis, Shaping, mcs_for};
use crate::scheduler::allocate::descending;
use crate::scheduler::builder::{DlRoom, PlanBuilder};
use crate::scheduler::plan::{Position, Shortage};

/// The mobiles, in the order of their priorities, that compete for the bands with new bursts.
const BIDDERS: usize = 14;
/// What a burst spends on its CRC, its headers and its padding, in bits.
const BURST_OVERHEAD_BITS: f32 = 200.0;
/// A retransmission counts so many times as much as a new burst, so that partners do not spoil it.
const RETRANSMISSION_WEIGHT: f32 = 3.0;
/// Above this SINR no MCS carries more, so a band cannot make up for a weaker one.
const GREATEST_SINR: f32 = 250.0;

/// A candidate, as the auction sees it.
struct Bidder {
    candidate: usize,
    /// The priority of one bit.
    weight: f32,
    /// The bits that it still has to send.
    need: f32,
    /// How many more bursts it can take.
    bursts: usize,
}

/// A burst that has its IE and its ACK channel, and gathers bands.
struct Burst {
    link: usize,
    mode: Option<MimoMode>,
    /// The HARQ channel of a retransmission.
    acid: Option<usize>,
    /// The bits that a retransmission is taken to lack, for each of its bands. More are worth nothing to it.
    lacks: f32,
    position: Position,
    ack_channel: u8,
    /// Rising.
    shares: Vec<(usize, Share)>,
}

struct Auction<'a> {
    frame: Frame<'a>,
    bidders: Vec<Bidder>,
    bursts: Vec<Burst>,
    spare_ack_channels: usize,
    /// The band in question, and the retransmission that has it.
    band: usize,
    holder: Option<usize>,
    /// The band's tones, by the sets of dedicated pilots on them.
    tones: [f32; 3],
}

impl Auction<'_> {
    fn burst_for(&self, link: usize, mode: Option<MimoMode>) -> Option<usize> {
        let fits = |(at, burst): &(usize, &Burst)| {
            (burst.link, burst.mode) == (link, mode) && (burst.acid.is_none() || self.holder == Some(*at))
        };
        self.bursts.iter().enumerate().find(fits).map(|(at, _)| at)
    }

    fn bits(&self, share: &Share) -> f32 {
        let (sets, streams) = share.mode.map_or((0, 1), |mode| (mode.pilot_sets(), mode.streams()));
        share.bits() * self.tones[sets] * streams as f32
    }

    fn turn_to(&mut self, band: usize, holder: Option<usize>) {
        (self.band, self.holder) = (band, holder);
        self.tones = [0, 1, 2].map(|sets| {
            let mode = (sets > 0).then_some(MimoMode::Dedicated { stream: 0, sets });
            placement(self.frame, Bands(1 << band), mode).dl_tones(&self.frame.air.dl) as f32
        });
    }

    /// Takes an IE and an ACK channel for a burst.
    fn open(
        &mut self,
        plan: &mut PlanBuilder,
        candidate: &Candidate,
        link: usize,
        mode: Option<MimoMode>,
    ) -> Result<usize, Shortage> {
        let last = self.frame.air.dl.subframes() - 1;
        let (position, ack_channel) =
            (plan.roomiest_position(candidate.mobile())?, plan.grid().ack_channel(last)?);
        plan.reserve_position(position);
        plan.reserve_ack_channel(last, ack_channel);
        self.spare_ack_channels = self.spare_ack_channels.saturating_sub(1);
        self.bursts.push(Burst {
            link,
            mode,
            acid: None,
            lacks: 0.0,
            position,
            ack_channel,
            shares: Vec::new(),
        });
        Ok(self.bursts.len() - 1)
    }

    /// Gives the band to `shares`. It fails if one of them finds no IE, and that mobile then gets no further burst.
    fn award(
        &mut self,
        plan: &mut PlanBuilder,
        candidates: &mut [Candidate],
        shares: &[Share],
    ) -> Result<(), Shortage> {
        for &Share { link, mode, .. } in shares {
            if self.burst_for(link, mode).is_none() {
                let candidate = &mut candidates[self.bidders[link].candidate];
                let opened =
                    self.open(plan, candidate, link, mode).inspect_err(|shortage| candidate.note(*shortage));
                self.bidders[link].bursts = opened.map_or(0, |_| self.bidders[link].bursts.saturating_sub(1));
                opened?;
            }
        }
        for share in shares {
            let Some(at) = self.burst_for(share.link, share.mode) else { continue };
            self.bursts[at].shares.push((self.band, *share));
            if self.bursts[at].acid.is_none() {
                self.bidders[share.link].need -= self.bits(share);
            }
        }
        Ok(())
    }
}

impl Appraiser for Auction<'_> {
    fn worth(&self, shares: &[Share]) -> Option<f32> {
        let (mut worth, mut spare) = (0.0, self.spare_ack_channels);
        for share in shares {
            let (bidder, bits) = (&self.bidders[share.link], self.bits(share));
            worth += bidder.weight
                * match self.burst_for(share.link, share.mode) {
                    Some(at) if self.holder == Some(at) => {
                        RETRANSMISSION_WEIGHT * bits.min(self.bursts[at].lacks)
                    }
                    _ if bidder.need <= 0.0 => return None,
                    Some(_) => bits.min(bidder.need),
                    None => {
                        spare = spare.checked_sub(1).filter(|_| bidder.bursts > 0)?;
                        let cost = self.frame.air.dl.ie_tones() as f32 * share.bits() + BURST_OVERHEAD_BITS;
                        bits.min(bidder.need) * bits / (bits + cost)
                    }
                };
        }
        Some(worth)
    }

    fn is_open(&self, link: usize, mode: Option<MimoMode>) -> bool {
        self.burst_for(link, mode).is_some()
    }
}

fn placement(frame: Frame, bands: Bands, mode: Option<MimoMode>) -> Placement {
    Placement::in_subbands(&frame.air.dl, frame.number().get(), bands, mode)
}

/// Fills the subbands, if some mobile has enough waiting. Other bursts get what is left.
pub(super) fn fill_subbands(plan: &mut PlanBuilder, candidates: &mut [Candidate]) {
    let frame = plan.frame();
    let (layout, info) = (&frame.air.dl, frame.air.dl.info());
    let is_free =
        |plan: &PlanBuilder, band: usize| plan.grid().dl_has_room(&placement(frame, Bands(1 << band), None));
    let bands: Vec<_> =
        (0..BANDS).filter(|&band| layout.band(band).count > 0 && is_free(plan, band)).collect();
    let (bidders, links) = bidders(plan, candidates, &bands);
    if bidders.is_empty() {
        return;
    }
    let last = layout.subframes() - 1;
    let spare_ack_channels = plan.grid().spare_ack_channels(last, &Vec::from_iter(0..=last));
    let mut auction = Auction {
        frame,
        bidders,
        bursts: Vec::new(),
        spare_ack_channels,
        band: 0,
        holder: None,
        tones: [0.0; 3],
    };
    let holders = hold_for_retransmissions(plan, &mut auction, candidates, &links, &bands);
    for (index, &band) in bands.iter().enumerate() {
        auction.turn_to(band, holders[index]);
        let mut is_taken = auction.holder.is_some();
        loop {
            let chooser = Chooser { info, links: &links, band: index, appraiser: &auction };
            let shares = match auction.holder.map(|at| &auction.bursts[at]) {
                Some(burst) => chooser.around(burst.link, burst.mode),
                None => chooser.best(),
            };
            if shares.is_empty() || !is_taken && !is_free(plan, band) {
                break;
            }
            plan.reserve_dl(&placement(frame, Bands(1 << band), None));
            is_taken = true;
            if auction.award(plan, candidates, &shares).is_ok() {
                break;
            }
        }
    }
    for burst in auction.bursts.iter().filter(|burst| !burst.shares.is_empty()) {
        let candidate = &mut candidates[auction.bidders[burst.link].candidate];
        if let Err(shortage) = send(plan, candidate, burst) {
            candidate.note(shortage);
        }
    }
}

/// The HARQ channels whose bursts are to be sent again in subbands.
fn retransmissions(candidate: &Candidate, frame: Frame) -> Vec<usize> {
    let suits =
        |&acid: &usize| candidate.mobile().dl.harq.waiting(acid).is_some_and(|it| it.wants_subbands(frame));
    (0..ACIDS).filter(suits).collect()
}

/// Those with a retransmission, and the first of those with something new if any of them is worth a band.
fn bidders(plan: &PlanBuilder, candidates: &[Candidate], bands: &[usize]) -> (Vec<Bidder>, Vec<Link>) {
    let frame = plan.frame();
    let has_bulk = !bands.is_empty() && candidates.iter().any(|candidate| candidate.is_bulky(&frame.air.dl));
    let mut bidders = Vec::new();
    for (index, candidate) in candidates.iter().enumerate() {
        let (is_new, repeats) =
            (has_bulk && candidate.is_ready(), !retransmissions(candidate, frame).is_empty());
        if is_new || repeats {
            let (mobile, rate) =
                (candidate.mobile(), mcs_for(candidate.mobile().dl.adaptation.plain_sinr()).efficiency());
            let priority = candidate.priority(plan, rate, rate);
            let need = if is_new { 8.0 * candidate.backlog() as f32 } else { 0.0 };
            let bursts = mobile.dl.harq.free_channels_under(mobile.first_kept_acid().into());
            bidders.push((
                !repeats,
                descending(priority),
                Bidder { candidate: index, weight: priority / rate, need, bursts },
            ));
        }
    }
    bidders.sort_by_key(|(is_new, priority, _)| (*is_new, *priority));
    bidders.truncate(BIDDERS + bidders.iter().filter(|(is_new, ..)| !is_new).count());
    let link = |(.., bidder): (_, _, Bidder)| {
        let known = &candidates[bidder.candidate].mobile().dl.adaptation;
        let link = Link {
            plain: known.plain_sinr().ratio(),
            open_loop: known.plain_open_loop_sinr().map(Db::ratio),
            outlooks: known.outlooks(frame.air.dl.info().antennas, bands, frame.count),
            is_narrow: known.beams().is_narrow(),
            trust: known.trust(),
        };
        (bidder, link)
    };
    bidders.into_iter().map(link).unzip()
}

/// A retransmission keeps its mode, and takes its mobile's best bands with fresh beams. Gives each band's holder.
fn hold_for_retransmissions(
    plan: &mut PlanBuilder,
    auction: &mut Auction,
    candidates: &[Candidate],
    links: &[Link],
    bands: &[usize],
) -> Vec<Option<usize>> {
    let (frame, mut holders) = (auction.frame, vec![None; bands.len()]);
    for link in 0..links.len() {
        let candidate = &candidates[auction.bidders[link].candidate];
        for acid in retransmissions(candidate, frame) {
            let Some(process) = candidate.mobile().dl.harq.waiting(acid) else { continue };
            let wanted = tones_again(process, &frame.air.dl);
            let offer = |mode: Option<MimoMode>| {
                let in_band = |band| {
                    Chooser { info: frame.air.dl.info(), links, band, appraiser: &*auction }.alone(link, mode)
                };
                let free = (0..bands.len()).filter(|&index| holders[index].is_none());
                let mut free: Vec<_> =
                    free.filter_map(|index| Some((index, in_band(index)?.bits()))).collect();
                free.sort_by(|a, b| b.1.total_cmp(&a.1));
                let tones = |count: usize| {
                    placement(frame, free[..count].iter().map(|it| bands[it.0]).collect(), mode)
                        .dl_tones(&frame.air.dl)
                };
                let count = (1..=free.len()).find(|&count| tones(count) >= wanted).unwrap_or(free.len());
                let is_enough =
                    tones(count) >= wanted.min(process.placement().dl_tones(&frame.air.dl).div_ceil(2));
                free.truncate(count);
                is_enough.then(|| (mode, free.iter().map(|it| it.1).sum::<f32>(), free))
            };
            let offers = with_any_pmi(process.placement().mimo).into_iter().filter_map(offer);
            let Some((mode, _, taken)) = offers.max_by(|a, b| a.1.total_cmp(&b.1)) else { continue };
            let place = placement(frame, taken.iter().map(|it| bands[it.0]).collect(), mode);
            if plan.grid().dl_has_room(&place)
                && let Ok(at) = auction.open(plan, candidate, link, mode)
            {
                plan.reserve_dl(&place);
                auction.bursts[at].acid = Some(acid);
                auction.bursts[at].lacks = wanted as f32 * process.mcs().efficiency() / taken.len() as f32;
                taken.iter().for_each(|(index, _)| holders[*index] = Some(at));
            }
        }
    }
    holders
}

fn with_any_pmi(mode: Option<MimoMode>) -> Vec<Option<MimoMode>> {
    let all = |count: u8, with: fn(u8) -> MimoMode| (0..count).map(with).map(Some).collect();
    match mode {
        Some(MimoMode::OneBeam(_)) => all(PORT_PMIS, MimoMode::OneBeam),
        Some(MimoMode::TwoUsers(_)) => all(PORT_PMIS, MimoMode::TwoUsers),
        Some(MimoMode::TwoBeams(_)) => all(PORT_PMIS / 2, MimoMode::TwoBeams),
        _ => vec![mode],
    }
}

fn send(plan: &mut PlanBuilder, candidate: &mut Candidate, burst: &Burst) -> Result<(), Shortage> {
    let shares = || burst.shares.iter().map(|(_, share)| share);
    let nats =
        shares().map(|share| share.sinr.min(GREATEST_SINR).ln_1p()).sum::<f32>() / burst.shares.len() as f32;
    let (sinr, streams) = (Db::from_ratio(nats.exp_m1()), burst.mode.map_or(0, MimoMode::streams));
    let beams = shares().flat_map(|share| share.beams.into_iter().take(streams)).collect();
    let placement = placement(plan.frame(), burst.shares.iter().map(|(band, _)| *band).collect(), burst.mode);
    let room = DlRoom { position: burst.position, placement, ack_channel: burst.ack_channel };
    if let Some(acid) = burst.acid {
        let mobile = candidate.mobile_mut();
        mobile.dl.harq.pending(acid).ok_or(Shortage::HarqChannel)?.steer(beams);
        return repeat(plan, mobile, acid, &room, sinr);
    }
    let votes = |basis: &Basis| shares().filter(|share| share.basis == *basis).count();
    let basis = shares().map(|share| share.basis).max_by_key(votes).unwrap_or(Basis::Subbands);
    candidate.send_shaped(plan, &room, mcs_for(sinr), Shaping { basis, beams })
}
