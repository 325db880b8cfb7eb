use dot16_phy::numerology::{Bandwidth, Numerology};
use dot16_phy::uplink::{Layout, LayoutError, UplinkConfig};
use proptest::prelude::*;

use crate::air::{cell, silent};

#[test]
fn the_default_cell_keeps_119_of_144_subchannels_for_data() {
    let layout = cell(0);
    assert_eq!(layout.config().subchannels, [0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(layout.control_subchannels(), [8, 27, 47]);
    assert_eq!([0, 1, 2].map(|subframe| layout.data_subchannels(subframe).len()), [37, 45, 37]);
}

#[test]
fn a_control_channel_lies_in_the_first_set_or_in_the_lrus_that_it_names() {
    let numerology = Numerology::default();
    let config = UplinkConfig { ack_channels: 15, feedback_channels: 7, ..UplinkConfig::new(numerology) };
    let layout = Layout::new(numerology, 0, &config).unwrap();
    let lrus = layout.lru_subchannels(0);
    assert_eq!((lrus.len(), &lrus[layout.ranging_lrus(0)]), (45, &[0, 1, 2, 3, 4, 5, 6, 7][..]));
    for channel in 0..22 {
        let mut grid = silent(&layout);
        let named = if channel < 15 {
            layout.write_ack(&mut grid, channel, true, 1.0);
            layout.ack_lrus(channel)
        } else {
            layout.write_feedback(&mut grid, channel - 15, 0, 1.0);
            layout.feedback_lrus(channel - 15)
        };
        let is_used = |&lru: &usize| {
            (0..6).any(|symbol| {
                grid.symbol(symbol)[18 * usize::from(lrus[lru])..][..18].iter().any(|tone| tone.norm() > 0.0)
            })
        };
        assert!((0..lrus.len()).filter(is_used).eq(named), "channel {channel}");
    }
}

#[test]
fn impossible_layouts_say_why() {
    let numerology = Numerology::default();
    let base = UplinkConfig::new(numerology);
    let error = |config| Layout::new(numerology, 0, &config).unwrap_err();
    let using = |subchannels| UplinkConfig { subchannels, ..base.clone() };
    assert_eq!(error(using(vec![0xFF; 7])), LayoutError::OutsideBand(48));
    assert_eq!(error(using(vec![0xFF])), LayoutError::Crowded { got: 8, need: 12 });
    assert_eq!(error(using(vec![0x55; 6])), LayoutError::NoRangingRegion);
    let short = UplinkConfig { subframes: 1, long_range: true, ..base.clone() };
    assert_eq!(error(short), LayoutError::Subframes { got: 1, least: 2, most: 3 });
    assert_eq!(UplinkConfig::from_bytes(&[1]), Err(LayoutError::Truncated(1)));
}

proptest! {
    #[test]
    fn any_ucd_is_refused_or_gives_each_subchannel_one_job(
        head in (any::<u8>(), 0..36u8, 0..12u8),
        bitmap in prop::collection::vec(prop_oneof![Just(0xFF), any::<u8>()], 0..25),
    ) {
        let config = UplinkConfig::from_bytes(&[&[head.0, head.1, head.2], &bitmap[..]].concat()).unwrap();
        prop_assert_eq!(&UplinkConfig::from_bytes(&config.to_bytes()).unwrap(), &config);
        let numerology = Numerology { bandwidth: Bandwidth::Mhz40, ..Numerology::default() };
        if let Ok(layout) = Layout::new(numerology, 0, &config) {
            for subframe in layout.subframes() {
                let mut all = [layout.data_subchannels(subframe), layout.control_subchannels()].concat();
                all.extend(layout.ranging_subchannels(subframe));
                prop_assert_eq!(all.len() as u32, bitmap.iter().map(|byte| byte.count_ones()).sum::<u32>());
                let rebuilt = UplinkConfig::bitmap(Bandwidth::Mhz40, all.into_iter().map(usize::from));
                prop_assert!(rebuilt.starts_with(&bitmap));
            }
        }
    }
}
