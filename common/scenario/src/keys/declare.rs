//! The macro that declares a table.

/// Declares a table: a struct with a field for each key and, `with places`, one for their `Places`.
macro_rules! section {
    ($(#[$meta:meta])* struct $name:ident $(with $places:ident)? {
        $($(#[doc = $doc:literal])+ $key:ident: $type:ty = $kind:expr,)+
    }) => {
        $(#[$meta])*
        #[derive(Debug, Clone)]
        pub(crate) struct $name {
            $(pub $key: $type,)+
            $(pub $places: $crate::read::kind::Places,)?
        }

        impl $crate::read::kind::Section for $name {
            fn keys() -> Vec<$crate::read::kind::Key> {
                vec![$({
                    let kind: $crate::read::kind::Kind<$type> = $kind;
                    $crate::read::kind::Key {
                        name: stringify!($key).trim_start_matches("r#"),
                        doc: concat!($($doc),+).trim(),
                        shape: kind.shape,
                        missing: kind.missing,
                    }
                }),+]
            }

            fn read(item: &$crate::read::document::Item) -> $crate::error::Result<Self> {
                let known = [$(stringify!($key).trim_start_matches("r#")),+];
                let _places = $crate::read::kind::Places::of(item, &known, $crate::keys::advise)?;
                Ok(Self {
                    $($key: $kind.read_key(item, stringify!($key).trim_start_matches("r#"))?,)+
                    $($places: _places)?
                })
            }
        }
    };
}
pub(super) use section;
