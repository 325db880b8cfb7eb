//! The macros that declare the report's tables and words.

/// Declares a table. Each field has a meaning, a type, and a `Figure` after `=`.
macro_rules! record {
    ($(#[$meta:meta])* pub struct $name:ident {
        $($(#[doc = $doc:literal])+ $key:ident: $type:ty = $figure:expr,)+
    }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Default, PartialEq)]
        pub struct $name {
            $($(#[doc = $doc])+ pub $key: $type,)+
        }

        impl $crate::shape::Reported for $name {
            fn shape(_: $crate::figure::Figure) -> $crate::shape::Shape {
                let mut fields = Vec::new();
                $($crate::shape::add_field::<$type>(&mut fields, stringify!($key), concat!($($doc),+).trim(), $figure);)+
                $crate::shape::Shape::Table(fields)
            }

            fn to_json(&self) -> serde_json::Value {
                let mut table = serde_json::Map::new();
                $($crate::shape::add_json(&mut table, stringify!($key), $figure, $crate::shape::Reported::to_json(&self.$key));)+
                table.into()
            }

            fn numbers(&self) -> Vec<(Option<&'static str>, f64)> {
                let mut all = Vec::new();
                $(if let [(None, number)] = $crate::shape::Reported::numbers(&self.$key)[..] {
                    all.push((Some(stringify!($key)), number));
                })+
                all
            }

            fn series(&self) -> Vec<$crate::shape::Series> {
                let mut all = Vec::new();
                $($crate::shape::add_series(&mut all, concat!($($doc),+).trim(), $figure, &self.$key);)+
                all
            }
        }
    };
}
pub(crate) use record;

/// Gives each variant of an enum its word.
macro_rules! words {
    ($name:ident { $($variant:ident = $word:literal,)+ }) => {
        impl $crate::shape::Word for $name {
            const WORDS: &'static [&'static str] = &[$($word),+];

            fn word(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        impl $crate::shape::Reported for $name {
            fn shape(_: $crate::figure::Figure) -> $crate::shape::Shape {
                $crate::shape::Shape::Value($crate::shape::Kind::Word(<Self as $crate::shape::Word>::WORDS))
            }

            fn to_json(&self) -> serde_json::Value {
                $crate::shape::Word::word(*self).into()
            }

            fn numbers(&self) -> Vec<(Option<&'static str>, f64)> {
                vec![$((Some($word), f64::from(*self == Self::$variant))),+]
            }
        }
    };
}
pub(crate) use words;
