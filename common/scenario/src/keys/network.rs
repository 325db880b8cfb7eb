//! The tables that hold for the whole network.

use dot16_access::scheduling;
use dot16_core::config::{AmcZone, Initiator, Mimo, Reuse};
use dot16_core::world::{Fading, PathLoss};
use dot16_phy::numerology::{Bandwidth, CyclicPrefix, Ratio};

use super::declare::section;
use super::frequency;
use crate::read::kind::{Kind, Placed, boolean, choice, choice_or_name, integer, list, name, quantity};
use crate::read::units::Dimension;

pub(super) fn reuse() -> Kind<Reuse> {
    choice(&[("1", Reuse::One), ("3", Reuse::Three), ("fractional", Reuse::Fractional)])
}

section! {
    struct RadioKeys {
        /// The width of every carrier.
        bandwidth: Bandwidth = choice(&[
            ("5MHz", Bandwidth::Mhz5),
            ("10MHz", Bandwidth::Mhz10),
            ("20MHz", Bandwidth::Mhz20),
            ("40MHz", Bandwidth::Mhz40),
        ]).or("10MHz"),
        /// The carrier of every cell that names no other.
        frequency: f64 = frequency().or("2.5GHz"),
        /// Downlink and uplink subframes in a frame.
        dl_ul: Ratio =
            choice(&[("4:4", Ratio::FourFour), ("5:3", Ratio::FiveThree), ("6:2", Ratio::SixTwo)]).or("5:3"),
        /// The cyclic prefix, as a share of the FFT size.
        cyclic_prefix: CyclicPrefix =
            choice(&[("1/8", CyclicPrefix::Eighth), ("1/16", CyclicPrefix::Sixteenth)]).or("1/8"),
        /// How cells share the downlink: the whole band each, a third each, or 3/8 shared and 5/24 each. The uplink has thirds.
        reuse: Reuse = reuse().or("1"),
    }
}

/// A built-in model, or else the name of a `[[profile]]`.
pub(crate) type FadingKey = Result<Fading, Placed<String>>;

pub(super) fn fading() -> Kind<FadingKey> {
    choice_or_name(&Fading::NAMED)
}

section! {
    struct ProfileKeys with places {
        /// Its name, which `fading` then takes.
        name: String = name(),
        /// Each tap's delay. It is rounded to a whole sample.
        delays: Vec<f64> = list(quantity(Dimension::Time, "0ns", "100us")),
        /// Each tap's mean power. They are scaled to sum to 1.
        powers: Vec<f64> = list(quantity(Dimension::Ratio, "-100dB", "100dB")),
        /// The earliest tap's line of sight over its scattered power. By default it has none.
        k_factor: Option<f64> = quantity(Dimension::Ratio, "-30dB", "60dB").optional(),
    }
}

section! {
    struct ChannelKeys {
        /// `urban-macro` is 130.19 + 37.6 log10(km) dB at 2.5 GHz. Erceg's models and COST 231 use each node's `height`.
        path_loss: PathLoss = choice(&PathLoss::NAMED).or("urban-macro"),
        /// An ITU-R M.1225, SUI or LTE model, or a `[[profile]]`. `none` is a pure line of sight, and `rician` has K = 10 dB.
        fading: FadingKey = fading().or("ped-b"),
        /// The standard deviation of log-normal shadowing.
        shadowing: f64 = quantity(Dimension::Ratio, "0dB", "20dB").or("0dB"),
        /// The loss of walls and cables, on every link to a mobile that no `[[link]]` gives a strength.
        penetration: f64 = quantity(Dimension::Ratio, "0dB", "100dB").or("0dB"),
        /// Whether a grid of 7 or 19 `sites` repeats on all sides, so that it has no edge.
        wrap_around: Placed<bool> = boolean().placed().or("false"),
        /// The RMS spread of scattered power about the true bearing, at a base station. Without it, antennas fade apart.
        angular_spread: Option<f64> = quantity(Dimension::Angle, "0deg", "90deg").optional(),
    }
}

section! {
    struct BackhaulKeys {
        /// One way. A message arrives with the first half-frame that starts after it.
        latency: f64 = quantity(Dimension::Time, "0ms", "100ms").or("1ms"),
    }
}

/// Whether it is 1/4.
pub(super) fn dlach_rate() -> Kind<bool> {
    choice(&[("1/2", false), ("1/4", true)])
}

/// Whether they are 3x3.
pub(super) fn ul_tiles() -> Kind<bool> {
    choice(&[("4x3", false), ("3x3", true)])
}

pub(super) fn uscch_period() -> Kind<u8> {
    choice(&[("1", 1), ("2", 2)])
}

section! {
    struct AirKeys with places {
        /// How a cell shares out what its reservations leave, in each direction.
        scheduler: &'static str = choice(scheduling::NAMED).or("proportional-fair"),
        /// The code rate of assignment IEs.
        dlach_rate: bool = dlach_rate().or("1/2"),
        /// The share of a cell that the BCH's repetitions are sized for.
        bch_coverage: bool = choice(&[("98%", false), ("95%", true)]).or("98%"),
        /// The shape of uplink control tiles: PUSC or optional PUSC.
        ul_tiles: bool = ul_tiles().or("4x3"),
        /// The uplink subchannels in use (UCD TLV 158), counted from 0. By default, all.
        ul_subchannels: Option<Vec<u8>> = list(integer(0..=191)).optional(),
        /// HARQ retransmissions after the first transmission.
        max_retransmissions: u8 = integer(0..=7).or("4"),
        /// The share of first transmissions that link adaptation lets fail. Those fitted to a band or a beam may fail 2.5 times as often, and uploads among other cells 4 times.
        target_error_rate: f64 = quantity(Dimension::Share, "0.1%", "50%").or("10%"),
        /// An MCS that replaces link adaptation for downlink user data.
        dl_mcs: Option<u8> = integer(0..=15).optional(),
        /// An MCS that replaces link adaptation for uplink user data.
        ul_mcs: Option<u8> = integer(0..=15).optional(),
        /// Whether a burst may span every subframe of its direction.
        long_tti: bool = boolean().or("false"),
        /// Subframes from one USCCH to the next.
        uscch_period: u8 = uscch_period().or("1"),
        /// Whether a cell reaches 100 km, not 13 km, for a subframe of each direction. By default, planned.
        long_range: Option<bool> = boolean().optional(),
        /// The most that the downlink does with its antennas. Each burst takes the best mode up to that.
        mimo: Mimo = choice(&[
            ("diversity", Mimo::Diversity),
            ("open-loop", Mimo::OpenLoop),
            ("beamforming", Mimo::Beamforming),
            ("closed-loop", Mimo::ClosedLoop),
            ("multi-user", Mimo::MultiUser),
        ]).or("diversity"),
        /// Groups of 4 adjacent PRUs, for precoding or else for scheduling by band. With 0, precoding takes most.
        subbands: u8 = integer(0..=31).or("0"),
        /// What the downlink subframes without a USCCH are. A zone is scheduled by band.
        amc_zone: AmcZone =
            choice(&[("none", AmcZone::None), ("regular", AmcZone::Regular), ("band", AmcZone::Band)]).or("none"),
    }
}

pub(super) fn hysteresis() -> Kind<f64> {
    quantity(Dimension::Ratio, "0dB", "30dB")
}

pub(super) fn time_to_trigger() -> Kind<f64> {
    quantity(Dimension::Time, "0ms", "5s")
}

section! {
    struct HandoverKeys {
        /// Who decides: the mobile, the serving cell on the mobile's reports, or only scripts.
        initiator: Initiator = choice(&[
            ("ms", Initiator::Mobile),
            ("bs", Initiator::BaseStation),
            ("script", Initiator::Script),
        ]).or("ms"),
        /// How much stronger a neighbour must be, rounded to whole decibels.
        hysteresis: f64 = hysteresis().or("3dB"),
        /// For how long, rounded to whole milliseconds.
        time_to_trigger: f64 = time_to_trigger().or("40ms"),
    }
}

section! {
    struct ZoneKeys with places {
        /// The shape of a slot, in bins by symbols.
        slots: bool = choice(&[("2x3", false), ("1x6", true)]).or("2x3"),
        /// Whether relays that the array can tell apart share partitions.
        sharing: bool = boolean().or("true"),
        /// Which of a relay's bursts use HARQ, counted from 1.
        harq_bursts: Vec<usize> = list(integer(1..=4)).or("[1, 2, 3, 4]"),
        /// The most bursts that a relay is given in a group of partitions. If they cannot fill one, it gets no other.
        bursts: u8 = integer(1..=4).or("4"),
        /// The most partitions in a burst.
        burst_partitions: u8 = integer(1..=8).or("8"),
        /// The highest DIUC that link adaptation may choose.
        max_diuc: u8 = integer(0..=7).or("7"),
        /// The step of the PMAP's range adjustment.
        dt: f64 = quantity(Dimension::Time, "0.35us", "2us").or("0.714us"),
        /// The step of the PMAP's frequency adjustment.
        df: f64 = quantity(Dimension::Frequency, "10Hz", "200Hz").or("50Hz"),
        /// The time between a relay's requests for periodic ranging.
        ranging_period: f64 = quantity(Dimension::Time, "100ms", "60s").or("1s"),
    }
}

section! {
    struct TuningKeys {
        /// Turns every shortcut off, whatever the other keys say.
        exact: bool = boolean().or("false"),
        /// Whether the weakest paths into a receiver are left out.
        prune: bool = boolean().or("true"),
        /// How far the summed mean power of those paths stays under the receiver's thermal noise.
        prune_below_noise: f64 = quantity(Dimension::Ratio, "0dB", "100dB").or("35dB"),
        /// Whether thermal noise is read from a table, rather than drawn afresh for each sample.
        pool_noise: bool = boolean().or("true"),
        /// Whether slow fading is updated less often than every 64 samples.
        hold_gains: bool = boolean().or("true"),
        /// Whether a path that is weak beside a receiver's interference and noise keeps only its strongest taps.
        thin_taps: bool = boolean().or("true"),
        /// Whether a few of the weakest paths into a receiver stand in for all of them.
        thin_paths: bool = boolean().or("true"),
        /// The most threads that compute the channel; 0 for one on each core. It changes no result.
        threads: usize = integer(0..=1024).or("0"),
    }
}
