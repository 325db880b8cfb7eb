//! The table of mobiles: those that a cell serves, those whose context it keeps, and those that have left.

use std::collections::BTreeMap;

use dot16_access::{BearerState, LOCATION_UPDATE_CYCLES, PAGING_CYCLE};
use dot16_core::{Body, DropReason, Event, FrameCount, Generation, NodeId, Packet, Patience, Signalling};
use dot16_mac::Cid;

use super::early::{Early, EarlyMail};
use super::mobile::Mobile;
use super::presence::Supervision;
use crate::backhaul::Backhaul;
use crate::context::Context;
use crate::outbox::Outbox;

/// How long a context waits for its mobile to come back.
const PARKED_FRAMES: u32 = 400;
/// How long an idle mobile's context waits for a location update. One may fail.
const IDLE_FRAMES: u32 = 5 * LOCATION_UPDATE_CYCLES * PAGING_CYCLE / 2;
/// Frames for which packets follow a context. If it was lost on its way back, two cells point at each other till then.
const FORWARDING_FRAMES: u32 = 2 * PARKED_FRAMES;

/// The context of a mobile that has no CID here.
struct Parked {
    context: Context,
    is_idle: bool,
    /// The frame in which it is given up.
    until: FrameCount,
}

/// Where a context went that this cell gave away. Packets and requests follow it there.
struct Moved {
    to: NodeId,
    since: FrameCount,
}

#[derive(Default)]
pub(crate) struct Mobiles {
    served: BTreeMap<NodeId, Mobile>,
    parked: BTreeMap<NodeId, Parked>,
    moved: BTreeMap<NodeId, Moved>,
    /// Those that have given up a CID, and that other parts are yet to forget.
    departed: Vec<NodeId>,
    /// CIDs that their mobiles may still believe in.
    voided: Vec<Cid>,
    early: EarlyMail,
    last_cid: u16,
}

impl Mobiles {
    /// A mobile that has a CID.
    pub fn get(&self, mobile: NodeId) -> Option<&Mobile> {
        self.served.get(&mobile)
    }

    pub fn get_mut(&mut self, mobile: NodeId) -> Option<&mut Mobile> {
        self.served.get_mut(&mobile)
    }

    /// All that have a CID, in the order of their identity.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Mobile> {
        self.served.values()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Mobile> {
        self.served.values_mut()
    }

    /// The mobile with that basic or transport CID.
    pub fn with_cid(&self, cid: Cid) -> Option<NodeId> {
        self.iter().find(|mobile| mobile.context.connections.owns(cid)).map(|mobile| mobile.id)
    }

    /// Every mobile whose context it holds.
    pub fn known(&self) -> impl Iterator<Item = NodeId> {
        self.served.keys().chain(self.parked.keys()).copied()
    }

    /// After a restart at `now`, begins the rotation of CIDs where the last life's mobiles are unlikely to be.
    pub fn skip_cids(&mut self, now: FrameCount) {
        let half = u32::from(Cid::MAX_BASIC) / 2;
        self.last_cid = (half / 2 + now.0 % half) as u16;
    }

    /// The idle mobiles whose contexts it keeps.
    pub fn idle(&self) -> impl Iterator<Item = (NodeId, &Context)> {
        let idle = self.parked.iter().filter(|(_, parked)| parked.is_idle);
        idle.map(|(&mobile, parked)| (mobile, &parked.context))
    }

    /// Whether packets wait for a mobile that has no CID.
    pub fn has_data_for(&self, mobile: NodeId) -> bool {
        self.parked.get(&mobile).is_some_and(|parked| parked.context.has_data())
    }

    /// The cell that was lately given the mobile's context.
    pub fn moved_to(&self, mobile: NodeId) -> Option<NodeId> {
        self.moved.get(&mobile).map(|moved| moved.to)
    }

    /// A mobile's context, with a CID or without.
    pub fn context(&self, mobile: NodeId) -> Option<&Context> {
        let served = self.served.get(&mobile).map(|mobile| &mobile.context);
        served.or_else(|| self.parked.get(&mobile).map(|parked| &parked.context))
    }

    pub fn context_mut(&mut self, mobile: NodeId) -> Option<&mut Context> {
        let served = self.served.get_mut(&mobile).map(|mobile| &mut mobile.context);
        served.or_else(|| self.parked.get_mut(&mobile).map(|parked| &mut parked.context))
    }

    /// Whether it has the context of that session.
    pub fn holds(&self, mobile: NodeId, session: u8) -> bool {
        self.context(mobile).is_some_and(|context| context.is_attached && context.session == session)
    }

    /// A free basic CID and feedback slot, unless `capacity` mobiles are here.
    ///
    /// CIDs are given out in rotation, so that a mobile which still believes in an old one meets no new owner.
    pub fn vacancy(&mut self, capacity: u16) -> Option<(Cid, u16)> {
        let slot = (0..capacity).find(|&slot| self.iter().all(|mobile| mobile.slot != slot))?;
        let mut cids = (0..Cid::MAX_BASIC).map(|step| Cid((self.last_cid + step) % Cid::MAX_BASIC + 1));
        let cid = cids.find(|&cid| self.with_cid(cid).is_none())?;
        self.last_cid = cid.0;
        Some((cid, slot))
    }

    pub fn insert(&mut self, mobile: Mobile) {
        self.moved.remove(&mobile.id);
        self.served.insert(mobile.id, mobile);
    }

    /// Takes a mobile's context out of the cell.
    pub fn take(&mut self, mobile: NodeId) -> Option<Context> {
        let served = self.served.remove(&mobile).map(|mobile| mobile.context);
        if served.is_some() {
            self.departed.push(mobile);
        }
        served.or_else(|| self.parked.remove(&mobile).map(|parked| parked.context))
    }

    /// Sends a mobile's context to the cell `to`, small and first, and its packets behind it from now on.
    pub fn give_away(&mut self, mobile: NodeId, to: NodeId, now: FrameCount, out: &mut Outbox) {
        let Some(mut context) = self.take(mobile) else { return };
        self.moved.insert(mobile, Moved { to, since: now });
        let (generation, (states, packets)) = (context.generation, context.unload(mobile, out));
        out.count().handovers_out += 1;
        out.mail(to, Backhaul::Context(Box::new(context)).about(mobile));
        for state in states {
            out.mail(to, Backhaul::State(generation, Box::new(state)).about(mobile));
        }
        packets.into_iter().for_each(|packet| out.mail(to, Body::Packet(packet)));
    }

    /// Takes in a flow's ARQ state, or sends it on after its context.
    pub fn take_state(
        &mut self,
        mobile: NodeId,
        generation: Generation,
        state: Box<BearerState>,
        now: FrameCount,
        out: &mut Outbox,
    ) {
        let moved_to = self.moved_to(mobile);
        let unwanted = match (self.context_mut(mobile).filter(|it| it.generation == generation), moved_to) {
            (Some(context), _) => context.connections.install(*state).err(),
            (None, Some(cell)) => return out.mail(cell, Backhaul::State(generation, state).about(mobile)),
            (None, None) => return self.early.keep(mobile, Early::State(generation, state), now),
        };
        if let Some(state) = unwanted {
            Backhaul::State(generation, state).discard(DropReason::LinkLost, out);
        }
    }

    /// Takes a packet that another cell has forwarded.
    pub fn take_forwarded(&mut self, packet: Packet, now: FrameCount, out: &mut Outbox) {
        let is_known = self.context(packet.mobile).is_some_and(|it| it.generation == packet.marks.generation);
        if is_known || self.moved_to(packet.mobile).is_some() {
            self.take_packet(packet, now, out);
        } else {
            self.early.keep(packet.mobile, Early::Packet(packet), now);
        }
    }

    /// Gives a context that has just come all that came before it.
    pub fn take_early(&mut self, mobile: NodeId, now: FrameCount, out: &mut Outbox) {
        for early in self.early.take_for(mobile) {
            match early {
                Early::Packet(packet) => self.take_packet(packet, now, out),
                Early::State(generation, state) => self.take_state(mobile, generation, state, now, out),
            }
        }
    }

    /// Notes that a mobile is about to lose its CID without knowing it.
    pub fn void_cid(&mut self, mobile: NodeId) {
        self.voided.extend(self.served.get(&mobile).map(Mobile::cid));
    }

    /// The CIDs that have become void since the last call.
    pub fn take_voided(&mut self) -> Vec<Cid> {
        std::mem::take(&mut self.voided)
    }

    /// Keeps a context for a mobile that should soon turn up.
    pub fn park(&mut self, mobile: NodeId, context: Context, now: FrameCount) {
        self.moved.remove(&mobile);
        self.parked.insert(mobile, Parked { context, is_idle: false, until: now + PARKED_FRAMES });
    }

    /// Takes a mobile's CID, and keeps its context until its location updates are overdue.
    pub fn park_idle(&mut self, mobile: NodeId, now: FrameCount) {
        if let Some(context) = self.take(mobile) {
            self.parked.insert(mobile, Parked { context, is_idle: true, until: now + IDLE_FRAMES });
        }
    }

    /// Takes every CID, and keeps the contexts that are worth coming back for.
    pub fn park_all(&mut self, now: FrameCount) {
        for (id, mobile) in std::mem::take(&mut self.served) {
            if mobile.context.is_attached {
                self.park(id, mobile.context, now);
            }
        }
    }

    /// Forgets a mobile, if it is known.
    pub fn release(&mut self, mobile: NodeId, loss: DropReason, reason: &str, out: &mut Outbox) {
        self.void_cid(mobile);
        if let Some(context) = self.take(mobile) {
            let generation = context.generation;
            context.close(loss, out);
            out.gateway(Body::Signalling(Signalling::Detached(mobile, generation)));
            out.event(Event::Released { mobile, reason: reason.into() });
        }
    }

    pub fn release_all(&mut self, loss: DropReason, reason: &str, out: &mut Outbox) {
        self.early.give_up(|_| true, loss, out);
        for mobile in self.known().collect::<Vec<_>>() {
            self.release(mobile, loss, reason, out);
        }
    }

    /// The mobiles that have given up a CID since the last call. One may be back with a new CID.
    pub fn take_departed(&mut self) -> Vec<NodeId> {
        std::mem::take(&mut self.departed)
    }

    /// Polls quiet mobiles, and lets go of those that do not answer and of what has been kept too long.
    pub fn supervise(&mut self, now: FrameCount, patience: Patience, out: &mut Outbox) {
        let broken = self.iter().filter(|mobile| mobile.context.is_broken(patience));
        for mobile in broken.map(|mobile| mobile.id).collect::<Vec<_>>() {
            self.release(mobile, DropReason::LinkLost, "part of its context was lost", out);
        }
        self.early.give_up(|came| now.since(came) > patience.frames(), DropReason::NoRoute, out);
        self.moved.retain(|_, moved| now.since(moved.since) < FORWARDING_FRAMES);
        let mut silent = Vec::new();
        for mobile in self.served.values_mut() {
            match mobile.presence.supervise(now) {
                Supervision::Nothing => {}
                Supervision::Poll => mobile.ul.requests.poll(1),
                Supervision::LetGo => silent.push(mobile.id),
            }
        }
        for mobile in silent {
            self.void_cid(mobile);
            match self.take(mobile) {
                Some(context) if context.is_attached => self.park(mobile, context, now),
                _ => out.event(Event::Released { mobile, reason: "it did not complete its entry".into() }),
            }
        }
        let overdue = self.parked.iter().filter(|(_, parked)| parked.until <= now);
        for mobile in overdue.map(|(&mobile, _)| mobile).collect::<Vec<_>>() {
            self.release(mobile, DropReason::LinkLost, "it has not been heard", out);
        }
    }

    /// Takes a downlink packet from the gateway or from the mobile's last cell.
    pub fn take_packet(&mut self, packet: Packet, now: FrameCount, out: &mut Outbox) {
        if let Some(mobile) = self.served.get_mut(&packet.mobile) {
            mobile.dl.spurts.see(&mobile.context.connections, &packet, now);
        }
        let moved_to = self.moved_to(packet.mobile);
        let is_own =
            |context: &&mut Context| context.generation == packet.marks.generation || moved_to.is_none();
        match (self.context_mut(packet.mobile).filter(is_own), moved_to) {
            (Some(context), _) => context.take_packet(packet, out),
            (None, Some(cell)) => out.mail(cell, Body::Packet(packet)),
            (None, None) => out.discard(packet, DropReason::NoRoute),
        }
    }
}
