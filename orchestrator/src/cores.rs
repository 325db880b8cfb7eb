//! Which core each kind of node runs.

use dot16_core::Core;
use dot16_core::codec::{self, DecodeError};
use dot16_scenario::NodeConfig;

/// Makes the core that an encoded [`NodeConfig`] describes.
pub fn build(config: &[u8]) -> Result<Box<dyn Core>, DecodeError> {
    Ok(match codec::decode(config)? {
        NodeConfig::Cell(cell) => Box::new(dot16_bs::BaseStation::new(cell)),
        NodeConfig::Relay(relay) => Box::new(dot16_rs::Relay::new(relay)),
        NodeConfig::Mobile(mobile) => Box::new(dot16_ms::Mobile::new(mobile)),
    })
}
