//! The actor shell around a core: transport, lock-step and telemetry.
