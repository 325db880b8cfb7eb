//! A relay's partitions and bursts in one group.

use dot16_core::relay::{RelayEvent, RelayStatus};
use dot16_core::{Db, Dbm, FrameCount};
use dot16_phy::aas::{Pmap, cqich};
use dot16_relay_link::{Outbox, Tunnel, partitions};

use super::bursts::Bursts;
use super::grant::Grant;
use super::phy::{Address, Downlink, PlannedBurst, UplinkPlan};

pub(super) struct Link {
    pub grant: Grant,
    pub bursts: Bursts,
    /// The power of a tone in a new partition.
    tone_power: Dbm,
}

impl Link {
    pub fn new(bursts: Bursts, tone_power: Dbm) -> Self {
        Self { grant: Grant::default(), bursts, tone_power }
    }

    /// Any of this frame's PMAPs. They all have the same adjustments.
    pub fn pmap(&self) -> Option<Pmap> {
        self.bursts.pmaps().into_iter().flatten().next()
    }

    /// Decodes its bursts into the tunnel, and obeys their PMAPs.
    pub fn receive(
        &mut self,
        downlink: &Downlink,
        frame: FrameCount,
        tunnel: &mut Tunnel,
        status: &mut RelayStatus,
        outbox: &mut Outbox,
    ) {
        for (index, (burst, open)) in downlink.bursts.iter().zip(self.grant.open()).enumerate() {
            self.grant.set_commands(open, self.bursts.receive(index, burst, frame, tunnel, status));
        }
        let probes = self.grant.handle_pmaps(self.bursts.pmaps(), self.tone_power);
        if probes != 0 {
            let frame = frame.number().get();
            outbox.event(RelayEvent::Probe { frame, partitions: partitions(probes).collect() });
        }
    }

    /// Probes the partitions that a DLA message has `granted`, or opens them if they have been probed.
    pub fn advance(&mut self, granted: u32, burst: u8, tone_power: Dbm) {
        self.tone_power = tone_power;
        partitions(granted).for_each(|partition| self.grant.advance(partition, burst, tone_power));
    }

    /// One tone of each of its partitions together, in milliwatts.
    pub fn used_mw(&self) -> f32 {
        self.grant.tone_mw().iter().sum()
    }

    /// See [`Grant::keep_within`]. New partitions start at the mean that it returns.
    pub fn keep_within(&mut self, excess: Db, limit: impl Fn(Dbm) -> Dbm) -> Option<Dbm> {
        self.grant.keep_within(excess, limit).inspect(|&mean| self.tone_power = mean)
    }

    /// Fills its bursts from the tunnel, and offers the parent what it can of the `spare` milliwatts.
    pub fn plan(
        &mut self,
        address: Address,
        frame: FrameCount,
        tunnel: &mut Tunnel,
        spare: &mut f32,
        status: &mut RelayStatus,
    ) -> UplinkPlan {
        let open = self.grant.open();
        self.bursts.follow_grant(open, tunnel, &mut status.relay_ul_harq);
        let headroom = self.grant.headroom(spare);
        let plan = |(index, partitions)| {
            let (symbols, ack) =
                self.bursts.send(index, partitions, frame, tunnel, &mut status.relay_ul_harq)?;
            let words = cqich::pack(ack, headroom[index], &self.grant.commands(partitions));
            status.cqich_sent += words.len() as u64;
            Some(PlannedBurst { partitions, symbols, words })
        };
        let bursts = open.into_iter().enumerate().filter_map(plan).collect();
        UplinkPlan {
            address,
            access: None,
            probes: self.grant.probes(),
            bursts,
            tone_mw: self.grant.tone_mw(),
        }
    }
}

/// A link in a group other than the one that the relay entered. It lasts as long as it has partitions.
pub(super) struct Extension {
    pub address: Address,
    pub link: Link,
    /// The partitions of its DLA message, and the frame of that.
    granted: (u32, FrameCount),
}

impl Extension {
    pub fn new(address: Address, home: &Link, partitions: u32, frame: FrameCount) -> Self {
        Self {
            address,
            link: Link::new(home.bursts.for_extension(), home.tone_power),
            granted: (partitions, frame),
        }
    }

    /// Probes and then opens its first partitions, in the two frames after their message, as after DLA message 2.
    pub fn open(&mut self, frame: FrameCount) {
        let (partitions, granted) = self.granted;
        if (1..=2).contains(&frame.since(granted)) {
            self.link.advance(partitions, 0, self.link.tone_power);
        }
    }

    pub fn is_over(&self, frame: FrameCount) -> bool {
        frame > self.granted.1 && self.link.grant.is_empty()
    }

    /// Leaves to ARQ what its HARQ holds.
    pub fn close(mut self, tunnel: &mut Tunnel, status: &mut RelayStatus) {
        self.link.bursts.follow_grant(Default::default(), tunnel, &mut status.relay_ul_harq);
    }
}
