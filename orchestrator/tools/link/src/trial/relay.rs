//! The relay zone's control channels, on one partition and without beamforming.

use dot16_dsp::Rng;
use dot16_phy::aas::{
    ControlDecoder, Estimator, PARTITIONS, Place, Symbols, Tile, Weights, Zone, encode_control,
};
use dot16_phy::ofdm::Ofdm;
use rand::Rng as _;

use super::{CELL_ID, Experiment, Setup, TONE_MW, Trial};
use crate::curve::Tally;

pub struct RelayZone {
    setup: Setup,
    zone: Zone,
    ofdm: Ofdm,
    estimator: Estimator,
    decoder: ControlDecoder,
}

impl RelayZone {
    pub fn new(setup: Setup) -> Self {
        Self {
            setup,
            zone: Zone::new(setup.numerology(), false).expect("the default frame has room for the zone"),
            ofdm: Ofdm::new(setup.numerology()),
            estimator: Estimator::default(),
            decoder: ControlDecoder::default(),
        }
    }
}

impl Trial for RelayZone {
    fn run(&mut self, snr_db: f32, rng: &mut Rng) -> Tally {
        let (mut link, is_pmap) =
            (self.setup.link(1, 0, snr_db, rng), self.setup.experiment == Experiment::Pmap);
        let pattern = if is_pmap { &self.zone.downlink } else { &self.zone.uplink };
        let place = Place { cell_id: CELL_ID, group: 0, partition: rng.random_range(1..PARTITIONS as u8) };
        let (message, word) = (rng.random(), rng.random_range(0..32));
        let mut tile = Tile::traffic(pattern, place, 0);
        if is_pmap {
            tile.put(0, &encode_control(message));
        } else {
            tile.put_cqich(word);
        }
        let mut grids = pattern.grids(2);
        tile.radiate(&Weights::first_antenna(), TONE_MW, &mut grids[..1]);
        let sent = pattern.modulate(&mut self.ofdm, &grids[..1], 0);
        let heard = link.pass(sent.as_slice(), self.setup.window(pattern.span(0)));
        pattern.demodulate(&mut self.ofdm, &[heard], 0, &mut grids);

        let sounding = self.estimator.sound(pattern, place, &[0], &grids);
        Tally::of(if is_pmap {
            let (combiner, mut slot) = (Weights::reject(&sounding), Symbols::default());
            Tile::combine(pattern, place, 0, &combiner, &grids).take(0..1, &combiner, &mut slot);
            self.decoder.decode(&slot) == Some(message)
        } else {
            let combiner = &Weights::separate(&sounding.signatures, sounding.noise * sounding.penalty)[0];
            Tile::combine(pattern, place, 0, combiner, &grids).cqich(combiner) == Some(word)
        })
    }
}
