//! The way to use one band: SFBC, two streams, a beam, or beams for several mobiles at once.

use dot16_fec::Mcs;
use dot16_phy::downlink::{Beam, MOST_USERS, Mimo, MimoMode, Outlook, PORT_PMIS, SystemInfo};

use crate::link_adaptation::Basis;

/// How far the codes are from capacity, as a ratio.
const CODING_GAP: f32 = 1.55;
/// What its more frequent retransmissions leave of a precoded burst's worth.
const PRECODED_WORTH: f32 = 0.88;
/// A mobile shares a band only if it keeps this SINR there.
const LEAST_SHARED_SINR: f32 = 0.4;
/// The mobiles, of those that are worth most alone, that are tried as partners, and of those as the first of a group.
const PARTNERS: usize = 8;
const LEADERS: usize = 2;

/// What the cell expects of one mobile. SINRs are linear.
pub(super) struct Link {
    /// By SFBC, and of each of two streams on the common ports.
    pub plain: f32,
    pub open_loop: Option<f32>,
    /// For each band that is on offer; empty until the mobile has reported.
    pub outlooks: Vec<Outlook>,
    /// Whether its signal comes by one path, which has no room for a second beam.
    pub is_narrow: bool,
    /// What the outer loops make of an SINR, by [`Basis`].
    pub trust: [f32; Basis::COUNT],
}

/// One mobile's part in a band.
#[derive(Debug, Clone, Copy)]
pub(super) struct Share {
    pub link: usize,
    pub mode: Option<MimoMode>,
    pub beams: [Beam; 2],
    /// Of each stream.
    pub sinr: f32,
    pub basis: Basis,
}

impl Share {
    /// The bits of a symbol. Capacity ranks the choices, as the steps between MCSs would hide small differences.
    pub fn bits(&self) -> f32 {
        let share =
            if matches!(self.basis, Basis::Subbands | Basis::OpenLoop) { 1.0 } else { PRECODED_WORTH };
        share * (1.0 + self.sinr / CODING_GAP).log2().min(Mcs::ALL[Mcs::ALL.len() - 1].efficiency())
    }
}

/// What the scheduler makes of the shares in a band.
pub(super) trait Appraiser {
    /// Their worth together; `None` if they cannot all be sent.
    fn worth(&self, shares: &[Share]) -> Option<f32>;

    /// Whether the mobile's burst in that mode has its IE already.
    fn is_open(&self, link: usize, mode: Option<MimoMode>) -> bool;
}

/// Shares for one band, and their worth.
type Choice = (Vec<Share>, f32);

/// The choices for one band.
pub(super) struct Chooser<'a, A> {
    pub info: &'a SystemInfo,
    pub links: &'a [Link],
    /// The band's place among [`Link::outlooks`].
    pub band: usize,
    pub appraiser: &'a A,
}

impl<A: Appraiser> Chooser<'_, A> {
    /// The shares that are worth most; none if nobody can take the band.
    pub fn best(&self) -> Vec<Share> {
        let links = 0..self.links.len();
        let alone = links.flat_map(|link| self.modes(link).filter_map(move |mode| self.alone(link, mode)));
        let mut choices: Vec<_> = alone.filter_map(|share| self.appraise(&[share])).collect();
        if self.info.mimo == Mimo::MultiUser && self.info.antennas == 2 {
            choices.extend((0..PORT_PMIS / 2).filter_map(|pmi| self.with_opposite(self.best_on(pmi, None)?)));
        } else if self.info.antennas > 2 {
            let ranked = self.ranked();
            choices
                .extend(ranked.iter().take(LEADERS).filter_map(|&leader| self.grow(leader, None, &ranked)));
        }
        most(choices.into_iter())
            .filter(|(_, worth)| *worth > 0.0)
            .map(|(shares, _)| shares)
            .unwrap_or_default()
    }

    /// The same for a band in which one mobile must have `mode`. Its share comes first.
    pub fn around(&self, link: usize, mode: Option<MimoMode>) -> Vec<Share> {
        let Some(own) = self.alone(link, mode) else { return Vec::new() };
        let shared = match mode {
            Some(MimoMode::TwoUsers(_)) => self.with_opposite(own),
            Some(MimoMode::Dedicated { .. }) => self.grow(link, mode, &self.ranked()),
            _ => None,
        };
        shared.map_or(vec![own], |(shares, _)| shares)
    }

    /// The modes for one mobile, but for a beam with dedicated pilots, which begins a group.
    fn modes(&self, link: usize) -> impl Iterator<Item = Option<MimoMode>> + use<A> {
        let (on_ports, has_two) = (self.info.antennas == 2, self.info.mimo != Mimo::Beamforming);
        let beams = (0..PORT_PMIS).filter(move |_| on_ports).map(MimoMode::OneBeam);
        let pairs = (0..PORT_PMIS / 2).filter(move |_| on_ports).map(MimoMode::TwoBeams);
        let has_paths = !self.links[link].is_narrow;
        let two = pairs
            .chain((!on_ports).then_some(MimoMode::DedicatedPair))
            .filter(move |_| has_paths)
            .chain([MimoMode::Multiplexed]);
        beams.chain(two.filter(move |_| has_two)).map(Some).chain([None])
    }

    /// A mobile's share in `mode`, without partners beyond the one that the mode implies.
    pub fn alone(&self, link: usize, mode: Option<MimoMode>) -> Option<Share> {
        let known = &self.links[link];
        let share = |basis: Basis, beams, sinr: f32| {
            Some(Share { link, mode, beams, sinr: sinr * known.trust[basis as usize], basis })
        };
        let (beams, basis) = match (mode, known.outlooks.get(self.band)) {
            (None, _) => return share(Basis::Subbands, Default::default(), known.plain),
            (Some(MimoMode::Multiplexed), _) => {
                return share(Basis::OpenLoop, Default::default(), known.open_loop?);
            }
            (_, None) => return None,
            (Some(MimoMode::OneBeam(pmi)), _) => ([Beam::on_ports(pmi); 2], Basis::OneBeam),
            (Some(MimoMode::Dedicated { .. }), Some(outlook)) => ([outlook.best(); 2], Basis::OneBeam),
            (Some(MimoMode::TwoUsers(pmi)), _) => (Beam::opposites(pmi), Basis::TwoUsers),
            (Some(MimoMode::TwoBeams(pmi)), _) => (Beam::opposites(pmi), Basis::TwoBeams),
            (Some(MimoMode::DedicatedPair), Some(outlook)) => {
                ([outlook.best(), outlook.second()].map(|beam| beam.scaled(0.5)), Basis::TwoBeams)
            }
        };
        let outlook = &known.outlooks[self.band];
        let [first, second] = beams.map(|beam| outlook.gain(&beam));
        let beside = |own, other| outlook.sinr(own, [other].into_iter());
        let sinr = match basis {
            Basis::OneBeam => first,
            Basis::TwoUsers => beside(first, second),
            _ => ((1.0 + beside(first, second)) * (1.0 + beside(second, first))).sqrt() - 1.0,
        };
        share(basis, beams, sinr)
    }

    fn appraise(&self, shares: &[Share]) -> Option<Choice> {
        self.appraiser.worth(shares).map(|worth| (shares.to_vec(), worth))
    }

    /// The best mobile but `taken` for one of two users' beams from two antennas.
    fn best_on(&self, pmi: u8, taken: Option<usize>) -> Option<Share> {
        let links = (0..self.links.len()).filter(|link| Some(*link) != taken);
        let shares = links.filter_map(|link| self.alone(link, Some(MimoMode::TwoUsers(pmi % PORT_PMIS))));
        let usable = shares.filter(|share| share.sinr >= LEAST_SHARED_SINR);
        most(usable.filter_map(|share| Some((share, self.appraiser.worth(&[share])?))))
            .map(|(share, _)| share)
    }

    fn with_opposite(&self, own: Share) -> Option<Choice> {
        let Some(MimoMode::TwoUsers(pmi)) = own.mode else { return None };
        self.appraise(&[own, self.best_on(pmi + PORT_PMIS / 2, Some(own.link))?])
    }

    /// The mobiles that are worth most on a beam with dedicated pilots, best first.
    fn ranked(&self) -> Vec<usize> {
        let worth = |link| Some((link, self.group(&[link], None)?.1));
        let mut ranked: Vec<_> = (0..self.links.len()).filter_map(worth).collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        ranked.into_iter().take(PARTNERS).map(|(link, _)| link).collect()
    }

    /// Partners join `leader` one at a time while the sum grows. `fixed` is the mode that it must have.
    fn grow(&self, leader: usize, fixed: Option<MimoMode>, partners: &[usize]) -> Option<Choice> {
        let mut best = self.group(&[leader], fixed)?;
        let most_users = if self.info.mimo == Mimo::MultiUser { MOST_USERS } else { 1 };
        while best.0.len() < most_users {
            let users: Vec<_> = best.0.iter().map(|share| share.link).collect();
            let others = partners.iter().filter(|partner| !users.contains(partner));
            match most(others.filter_map(|&partner| self.group(&[&users[..], &[partner]].concat(), fixed))) {
                Some(larger) if larger.1 > best.1 => best = larger,
                _ => break,
            }
        }
        Some(best)
    }

    /// A beam for each of `users`, with the pilots that are worth most.
    fn group(&self, users: &[usize], fixed: Option<MimoMode>) -> Option<Choice> {
        let outlooks = users.iter().map(|&link| self.links[link].outlooks.get(self.band));
        let (beams, basis) =
            (Outlook::share(&outlooks.collect::<Option<Vec<_>>>()?), Basis::of_users(users.len()));
        let share = |(&link, (beam, sinr)): (&usize, (Beam, f32))| {
            let sinr = sinr * self.links[link].trust[basis as usize];
            let is_usable = users.len() == 1 || sinr >= LEAST_SHARED_SINR;
            is_usable.then_some(Share { link, mode: None, beams: [beam; 2], sinr, basis })
        };
        let mut shares = users.iter().zip(beams).map(share).collect::<Option<Vec<_>>>()?;
        let sets = (users.len().div_ceil(2) as u8..=2)
            .filter(|sets| fixed.is_none_or(|it| it.pilot_sets() == usize::from(*sets)));
        most(sets.filter_map(|sets| {
            shares.iter_mut().for_each(|share| share.mode = None);
            shares[0].mode = fixed;
            // A mobile keeps the stream of a burst that it has already, if that is free.
            for needs_open in [true, false] {
                for at in 0..shares.len() {
                    let mut modes = (0..2 * sets).map(|stream| Some(MimoMode::Dedicated { stream, sets }));
                    let suits = |mode: &_| {
                        shares.iter().all(|share| share.mode != *mode)
                            && (!needs_open || self.appraiser.is_open(shares[at].link, *mode))
                    };
                    shares[at].mode = shares[at].mode.or_else(|| modes.find(suits).flatten());
                }
            }
            self.appraise(&shares)
        }))
    }
}

fn most<T>(choices: impl Iterator<Item = (T, f32)>) -> Option<(T, f32)> {
    choices.max_by(|a, b| a.1.total_cmp(&b.1))
}
