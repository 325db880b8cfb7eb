//! The tables that say what happens: traffic and events.

use dot16_access::scheduling;
use dot16_core::ServiceClass;
use dot16_core::config::{Allocation, Direction, Reuse};
use dot16_core::world::Position;

use super::declare::section;
use super::network::{
    FadingKey, dlach_rate, fading, hysteresis, reuse, time_to_trigger, ul_tiles, uscch_period,
};
use super::nodes::{link_loss, link_snr};
use super::{period, power, time};
use crate::read::kind::{Placed, boolean, choice, list, name, plain_number, position, quantity, text};
use crate::read::units::Dimension;

/// What a flow carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FlowKind {
    Cbr,
    Poisson,
    FullBuffer,
    Voip,
    Ping,
    Tcp,
    Web,
    Video,
}

section! {
    struct FlowKeys with places {
        /// Its name.
        name: String = name(),
        /// Its mobile. A group gives one flow for each member: NAME-1, NAME-2, …
        ms: String = name(),
        /// To the mobile or from it. A ping's replies and TCP's acknowledgements go the other way.
        direction: Direction = choice(&[("down", Direction::Down), ("up", Direction::Up)]).or("down"),
        /// Even packets, random gaps, all that the network takes, AMR talk spurts, or echoes. Over TCP: a transfer,
        /// web pages, or a video stream.
        kind: FlowKind = choice(&[
            ("cbr", FlowKind::Cbr),
            ("poisson", FlowKind::Poisson),
            ("full-buffer", FlowKind::FullBuffer),
            ("voip", FlowKind::Voip),
            ("ping", FlowKind::Ping),
            ("tcp", FlowKind::Tcp),
            ("web", FlowKind::Web),
            ("video", FlowKind::Video),
        ]).or("cbr"),
        /// The mean rate of `cbr`, `poisson` and `video`. For `ping`, it replaces `interval`.
        rate: Option<f64> = quantity(Dimension::Rate, "1bps", "1Gbps").optional(),
        /// The time between pings. By default, 100ms.
        interval: Option<f64> = quantity(Dimension::Time, "1ms", "1h").optional(),
        /// A packet's size. By default 1200B; 64B for `ping`, 33B of speech for `voip`, and 1500B over TCP.
        packet: Option<f64> = quantity(Dimension::Size, "8B", "9000B").optional(),
        /// It begins once its mobile is connected, and no earlier than this.
        start: f64 = time().or("0s"),
        /// When it ends.
        stop: Option<f64> = time().optional(),
        /// Whether ARQ recovers what HARQ leaves. By default it does, except for `voip`.
        arq: Option<bool> = boolean().optional(),
        /// How long a packet is worth delivering. By default 50ms for `voip`, and otherwise for ever.
        deadline: Option<f64> = quantity(Dimension::Time, "5ms", "60s").optional(),
        /// How its bursts are assigned: one by one, by a repeating grant, or in a group's bitmaps.
        allocation: Allocation = choice(&[
            ("dynamic", Allocation::Dynamic),
            ("persistent", Allocation::Persistent),
            ("group", Allocation::Group),
        ]).or("dynamic"),
        /// The time between the bursts of a persistent or group allocation, or between unsolicited grants. By default,
        /// that between its packets.
        period: Option<f64> = quantity(Dimension::Time, "5ms", "1s").optional(),
        /// Its scheduling service. By default `ertps` for `voip`, `rtps` with a deadline, and otherwise `be`.
        class: Option<ServiceClass> = choice(&ServiceClass::NAMED).optional(),
        /// The rate that its cell reserves for it, or else refuses to. `ugs` reserves its own rate.
        min_rate: Option<f64> = quantity(Dimension::Rate, "1kbps", "1Gbps").optional(),
        /// Its greatest sustained rate.
        max_rate: Option<f64> = quantity(Dimension::Rate, "1kbps", "1Gbps").optional(),
        /// For `tcp`: the size of each file. By default the transfer has no end.
        size: Option<f64> = quantity(Dimension::Size, "1B", "1000MB").optional(),
        /// The time between files; by default none. For `web`, the mean time for which a page is read; by default 30s.
        pause: Option<f64> = quantity(Dimension::Time, "0s", "1h").optional(),
        /// Over TCP: the receiver's window. By default 120kB for each 5MHz.
        window: Option<f64> = quantity(Dimension::Size, "10kB", "16MB").optional(),
        /// For `video`: how much must be buffered before it plays, or plays on. By default, 500ms.
        buffer: Option<f64> = quantity(Dimension::Time, "10ms", "60s").optional(),
    }
}

section! {
    struct TunKeys with places {
        /// Its name. Its flows are NAME-down and NAME-up.
        name: String = name(),
        /// Its mobile.
        ms: String = name(),
        /// The network namespace of the mobile's device.
        namespace: String = name(),
        /// The IP address of the mobile's device.
        address: Placed<String> = text().placed().or("10.16.0.2"),
        /// The network namespace of the gateway's device.
        gateway_namespace: String = name(),
        /// The IP address of the gateway's device.
        gateway_address: Placed<String> = text().placed().or("10.16.0.1"),
    }
}

/// What an event does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verb {
    Handover,
    Move,
    SetLink,
    SetWeight,
    SetFlow,
    Configure,
    PowerOff,
    PowerOn,
    Idle,
    Kill,
    Restart,
}

pub(crate) const VERBS: &[(&str, Verb)] = &[
    ("handover", Verb::Handover),
    ("move", Verb::Move),
    ("set-link", Verb::SetLink),
    ("set-weight", Verb::SetWeight),
    ("set-flow", Verb::SetFlow),
    ("configure", Verb::Configure),
    ("power-off", Verb::PowerOff),
    ("power-on", Verb::PowerOn),
    ("idle", Verb::Idle),
    ("kill", Verb::Kill),
    ("restart", Verb::Restart),
];

section! {
    struct EventKeys with places {
        /// When it happens.
        at: f64 = time(),
        /// What happens.
        r#do: Verb = choice(VERBS),
        /// Repeats it.
        every: Option<f64> = period().optional(),
        /// Ends the repetition.
        until: Option<f64> = time().optional(),
        /// Whether it was given live, as in `replay.toml`. Cells are not planned for such an event.
        live: Option<bool> = boolean().optional(),
        /// The node, for all but `set-link` and `set-flow`. A group or a site stands for each of its members.
        node: Option<String> = name().optional(),
        /// The cell that `handover` goes to.
        to: Option<String> = name().optional(),
        /// Where `move` puts the node. It ends the node's motion.
        position: Option<Position> = position().optional(),
        /// For `set-link`, as in `[[link]]`.
        between: Option<Vec<String>> = list(name()).optional(),
        /// For `set-link`, as in `[[link]]`.
        loss: Option<f64> = link_loss(),
        /// For `set-link`, as in `[[link]]`.
        snr: Option<f64> = link_snr(),
        /// For `set-link`, as in `[[link]]`.
        fading: Option<FadingKey> = fading().optional(),
        /// For `configure`, as in `[air]`.
        dlach_rate: Option<bool> = dlach_rate().optional(),
        /// For `configure`, as in `[air]`.
        ul_tiles: Option<bool> = ul_tiles().optional(),
        /// For `configure`, as in `[air]`.
        uscch_period: Option<u8> = uscch_period().optional(),
        /// For `configure`, as in `[radio]`.
        reuse: Option<Reuse> = reuse().optional(),
        /// For `configure`: the cell's power.
        power: Option<f64> = power().optional(),
        /// For `configure`, as in `[air]`.
        scheduler: Option<&'static str> = choice(scheduling::NAMED).optional(),
        /// For `configure`, as in `[handover]`.
        hysteresis: Option<f64> = hysteresis().optional(),
        /// For `configure`, as in `[handover]`.
        time_to_trigger: Option<f64> = time_to_trigger().optional(),
        /// For `set-weight`: what multiplies the priority of the mobile's best-effort traffic. It is 1 at first.
        weight: Option<f64> = plain_number(0.0, 1000.0).optional(),
        /// For `set-weight`. By default, both.
        direction: Option<Option<Direction>> =
            choice(&[("down", Some(Direction::Down)), ("up", Some(Direction::Up)), ("both", None)]).optional(),
        /// The flow, or the group of flows, that `set-flow` changes.
        flow: Option<String> = name().optional(),
        /// For `set-flow`: the new mean rate.
        rate: Option<f64> = quantity(Dimension::Rate, "1bps", "1Gbps").optional(),
    }
}
