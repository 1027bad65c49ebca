//! A value to be written, wherever it comes from.

use super::Profile;
use crate::format::encoding::Decoded;
use crate::format::rdb::{AnyVisitor, DataType, Element, StoredValue, Trailer, Walker};

/// A value that is not stored in an RDB.
pub(crate) trait Content: Sync {
    fn data_type(&self) -> DataType;

    fn for_each(&self, visit: AnyVisitor);

    fn trailer(&self) -> Trailer<'_>;

    fn may_have_field_ttls(&self) -> bool {
        self.data_type() == DataType::Hash
    }

    /// In the order that a packed layout keeps, if the value is small enough for one.
    fn for_each_as_packed(&self, visit: AnyVisitor) {
        self.for_each(visit);
    }
}

#[derive(Clone, Copy)]
#[repr(usize)] // With a tag of one byte the value is copied at odd offsets, which slows every key by a tenth.
pub(crate) enum Body<'a> {
    /// A verified value, or a part of one. `is_copyable` says that its items can be copied as they are.
    Stored {
        value: StoredValue<'a>,
        is_copyable: bool,
    },
    Loose(&'a dyn Content),
}

impl<'a> Body<'a> {
    #[inline]
    pub fn data_type(&self) -> DataType {
        match self {
            Self::Stored { value, .. } => value.layout.data_type(),
            Self::Loose(content) => content.data_type(),
        }
    }

    pub fn trailer(&self) -> Decoded<Trailer<'a>> {
        match self {
            Self::Stored { value, .. } => value.trailer(),
            Self::Loose(content) => Ok(content.trailer()),
        }
    }

    pub fn for_each(&self, walker: &mut Walker, visit: AnyVisitor) -> Decoded<()> {
        match self {
            Self::Stored { value, .. } => _ = walker.for_each(value, visit)?,
            Self::Loose(content) => content.for_each(visit),
        }
        Ok(())
    }

    #[inline]
    pub fn may_have_field_ttls(&self) -> bool {
        match self {
            Self::Stored { value, .. } => value.layout.has_field_ttls(),
            Self::Loose(content) => content.may_have_field_ttls(),
        }
    }

    /// Shows the elements without the expired fields and the field TTLs that the profile leaves out.
    pub fn for_each_kept(&self, profile: &Profile, walker: &mut Walker, visit: AnyVisitor) -> Decoded<()> {
        if !self.may_have_field_ttls() || (profile.keeps_field_ttls && profile.expired_before.is_none()) {
            return self.for_each(walker, visit);
        }
        self.for_each(walker, &mut |element| match element {
            Element::Field { expires_at: Some(time), .. } if Some(time) < profile.expired_before => {}
            Element::Field { name, value, .. } if !profile.keeps_field_ttls => {
                visit(Element::Field { name, value, expires_at: None });
            }
            _ => visit(element),
        })
    }
}
