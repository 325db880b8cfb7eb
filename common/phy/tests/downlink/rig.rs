//! One cell and one mobile, joined by the channel emulator.

use dot16_channel::{Link, LinkSetup};
use dot16_core::world::Fading;
use dot16_dsp::{Iq, IqBlock, Sample, from_db, stream};
use dot16_fec::{BurstDecoder, BurstSize, EncodedBurst, Mcs, SoftBurst, SubPacket};
use dot16_phy::downlink::{Layout, Node, Reading, Receiver, SystemInfo, Transmitter};
use rand::RngCore;

/// The cell's power. The link has no loss, so it is also what each antenna hears.
pub const POWER_DBM: f32 = -70.0;

/// A link for the cell, at an SNR per tone and antenna.
pub fn setup(info: &SystemInfo, fading: Fading, kmh: f64, snr_db: f32) -> LinkSetup {
    let bandwidth = info.numerology.bandwidth;
    let noise = from_db(POWER_DBM - snr_db) * bandwidth.fft_size() as f32 / bandwidth.tones() as f32;
    LinkSetup {
        sample_rate: bandwidth.sample_rate(),
        antennas: [info.antennas, 2],
        fading,
        speed_mps: kmh / 3.6,
        noise_mw: noise.into(),
        ..LinkSetup::default()
    }
}

pub struct Rig {
    pub layout: Layout,
    pub tx: Transmitter,
    pub rx: Receiver,
    pub setup: LinkSetup,
}

impl Rig {
    pub fn new(info: SystemInfo, fading: Fading, kmh: f64, snr_db: f32) -> Self {
        let layout = Layout::new(info);
        let (tx, rx) = (Transmitter::new(layout.clone(), POWER_DBM, false), Receiver::new(layout.clone()));
        Self { layout, tx, rx, setup: setup(&info, fading, kmh, snr_db) }
    }

    /// What is heard of the transmitter's frame through a new, independent channel.
    pub fn hear(&mut self) -> IqBlock {
        self.setup.seed += 1;
        let sent = self.tx.finish(0);
        let window = -256..sent.len() as Sample + 256;
        Link::new(self.setup).pass(&[sent], window)
    }

    /// Loads that into the receiver.
    pub fn pass(&mut self, frame: u32) -> Reading {
        let heard = self.hear();
        self.rx.load(&[heard], 0, frame)
    }

    /// Sends one frame with a burst in `subframe`, and says whether it arrived.
    pub fn carries(&mut self, subframe: usize, node: Node, mcs: u8) -> bool {
        let packet =
            Packet::new(mcs, usize::from(node.count) * self.layout.lru_tones(subframe), self.setup.seed);
        self.tx.begin(1);
        self.tx.burst(subframe, node, &packet.symbols, 0.0);
        self.pass(1);
        packet.is_heard(&self.rx, subframe, node)
    }
}

/// A first transmission of random bytes.
pub struct Packet {
    mcs: Mcs,
    size: BurstSize,
    payload: Vec<u8>,
    pub symbols: Vec<Iq>,
}

impl Packet {
    pub fn new(mcs: u8, tones: usize, seed: u64) -> Self {
        let mcs = Mcs::new(mcs).unwrap();
        let size = BurstSize::new(mcs, tones).unwrap();
        let (mut payload, mut symbols) = (vec![0; size.payload_bytes()], vec![Iq::ZERO; tones]);
        stream(seed, &["payload"]).fill_bytes(&mut payload);
        EncodedBurst::new(size, &payload).modulate(SubPacket::first(mcs), &mut symbols);
        Self { mcs, size, payload, symbols }
    }

    pub fn is_heard(&self, rx: &Receiver, subframe: usize, node: Node) -> bool {
        let (mut symbols, mut snr) = (Vec::new(), Vec::new());
        rx.equalise(subframe, node, &mut symbols, &mut snr);
        self.is_in(&symbols, &snr)
    }

    pub fn is_in(&self, symbols: &[Iq], snr: &[f32]) -> bool {
        let mut soft = SoftBurst::new(self.size);
        soft.combine(SubPacket::first(self.mcs), symbols, snr);
        BurstDecoder::new().decode(&mut soft).is_some_and(|bytes| bytes == self.payload)
    }
}
