//! One key's value and attributes.

use std::borrow::Cow;
use std::num::NonZeroI64;

use super::context::{NotRun, Outcome};
use super::data::{Data, Kind, allocation};
use super::memory::Account;
use super::swap::Swapped;
use crate::format::encoding::{Cursor, prefetch};
use crate::format::rdb::write::Body;
use crate::format::rdb::{Attributes, DataType, Layout, StoredValue, Templates, Walker};
use crate::read::scan::rdb::{Standing, VerifiedKey};

#[derive(Clone)]
pub(crate) struct Entry<'a> {
    pub held: Held<'a>,
    /// With the sign bit flipped, so that an absent time takes no room of its own.
    expiry: Option<NonZeroI64>,
    /// Absent for most keys.
    pub extras: Option<Box<RareAttributes>>,
}

// Entries are a third of what small keys take.
const _: () = assert!(size_of::<Entry>() <= 48);

#[derive(Clone)]
pub(crate) enum Held<'a> {
    /// As the base file has it, since no command has needed its content.
    Stored(Box<StoredCopy<'a>>),
    Unpacked(Data),
    /// Only in a pass that has a [`Swap`](super::swap::Swap).
    Swapped(Swapped),
}

/// A value in the bytes of the base file.
#[derive(Clone)]
pub(crate) struct StoredCopy<'a> {
    /// From the value's head on.
    bytes: Cow<'a, [u8]>,
    first_item: usize,
    items: u64,
    layout: Layout,
    is_copyable: bool,
    templates: &'a Templates,
    /// Where the value lies in the file, which tells it from all others.
    pub(super) offset: usize,
}

impl<'a> StoredCopy<'a> {
    /// Reading a value in the mapping makes the pages around it resident too, so smaller ones are copied out.
    const SMALLEST_BORROWED: usize = 16 << 10;

    pub(super) fn of(key: &VerifiedKey<'a>) -> Self {
        let value = &key.record.value;
        let bytes = &value.items.data()[value.head..key.end];
        Self {
            bytes: if bytes.len() < Self::SMALLEST_BORROWED { bytes.to_vec().into() } else { bytes.into() },
            first_item: value.start() - value.head,
            items: value.count,
            layout: value.layout,
            is_copyable: key.standing == Standing::Copyable,
            templates: value.templates,
            offset: value.head,
        }
    }

    fn footprint(&self) -> usize {
        allocation(size_of::<Self>()) + if let Cow::Owned(bytes) = &self.bytes { allocation(bytes.len()) } else { 0 }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn layout(&self) -> Layout {
        self.layout
    }

    pub(super) fn is_copyable(&self) -> bool {
        self.is_copyable
    }

    pub(super) fn is_borrowed(&self) -> bool {
        matches!(self.bytes, Cow::Borrowed(_))
    }

    fn unpack(&self, account: &Account) -> Outcome<Data> {
        let (value, walker) = (self.value(), &mut Walker::default());
        if self.bytes.len() >= Self::SMALLEST_BORROWED {
            account.claim(Data::footprint_of_stored(&value, walker)?)?;
            return Ok(Data::unpack(&value, walker)?);
        }
        let data = Data::unpack(&value, walker)?;
        account.claim(data.footprint().saturating_sub(self.footprint())).map(|()| data)
    }

    fn value(&self) -> StoredValue<'_> {
        let (head, items) = (StoredValue::HEAD_OF_COPY, Cursor::new(&self.bytes, self.first_item));
        StoredValue { layout: self.layout, head, items, skipped: 0, count: self.items, templates: self.templates }
    }
}

/// The rarer attributes of a key.
#[derive(Clone, Default)]
pub(crate) struct RareAttributes {
    pub idle_seconds: Option<u64>,
    pub frequency: Option<u8>,
    /// The body of a key metadata record, or nothing.
    pub meta: Vec<u8>,
}

impl<'a> Entry<'a> {
    pub(super) fn new(data: Data) -> Self {
        Self { held: Held::Unpacked(data), expiry: None, extras: None }
    }

    pub(super) fn with_attributes(held: Held<'a>, attributes: &Attributes) -> Self {
        let Attributes { expires_at, idle_seconds, frequency, meta } = *attributes;
        let has_extras = idle_seconds.is_some() || frequency.is_some() || !meta.is_empty();
        let extras = has_extras.then(|| Box::new(RareAttributes { idle_seconds, frequency, meta: meta.to_vec() }));
        let mut entry = Self { held, expiry: None, extras };
        entry.expire_at(expires_at);
        entry
    }

    #[inline]
    pub fn expires_at(&self) -> Option<i64> {
        self.expiry.map(|flipped| flipped.get() ^ i64::MIN)
    }

    /// The very lowest time becomes the next, which is just as long past.
    #[inline]
    pub(super) fn expire_at(&mut self, time: Option<i64>) {
        self.expiry = time.and_then(|time| NonZeroI64::new(time.max(i64::MIN + 1) ^ i64::MIN));
    }

    /// About how much memory it takes outside its table. A large value counts for half as much again, since it is
    /// encoded in one piece when it is written.
    pub(super) fn weight(&self) -> usize {
        const LARGE: usize = 1 << 20;
        let value = match &self.held {
            Held::Stored(copy) => copy.footprint(),
            Held::Unpacked(data) => data.footprint(),
            Held::Swapped(_) => 0,
        };
        let extras =
            self.extras.as_ref().map_or(0, |extras| allocation(size_of::<RareAttributes>() + extras.meta.len()));
        let written = if let Held::Stored(copy) = &self.held { copy.bytes.len() } else { value };
        value + extras + if written >= LARGE { written / 2 } else { 0 }
    }

    /// Roughly.
    pub(super) fn size_when_written(&self) -> usize {
        match &self.held {
            Held::Stored(copy) => copy.bytes.len(),
            Held::Unpacked(data) => data.footprint(),
            Held::Swapped(swapped) => swapped.length as usize,
        }
    }

    /// Asks for the memory that its value begins with.
    #[inline]
    pub(super) fn prefetch(&self) {
        match &self.held {
            Held::Stored(copy) => prefetch::<StoredCopy>(&**copy),
            Held::Unpacked(data) => data.prefetch(),
            Held::Swapped(_) => {}
        }
    }

    pub fn attributes(&self) -> Attributes<'_> {
        let expiry = Attributes { expires_at: self.expires_at(), ..Attributes::default() };
        self.extras.as_deref().map_or(expiry, |extras| Attributes {
            idle_seconds: extras.idle_seconds,
            frequency: extras.frequency,
            meta: &extras.meta,
            ..expiry
        })
    }

    pub fn body(&self) -> Body<'_> {
        match &self.held {
            Held::Stored(copy) => Body::Stored { value: copy.value(), is_copyable: copy.is_copyable },
            Held::Unpacked(data) => Body::Loose(data),
            Held::Swapped(_) => unreachable!("the keys of a pass with a swap are only read from the spill"),
        }
    }

    #[inline]
    pub fn data_type(&self) -> DataType {
        match &self.held {
            Held::Stored(copy) => copy.layout.data_type(),
            Held::Unpacked(data) => data.data_type(),
            Held::Swapped(swapped) => swapped.layout.data_type(),
        }
    }

    /// The content. It fails if the key has another type.
    #[inline]
    pub(super) fn content<T: Kind>(&mut self, account: &Account) -> Outcome<&mut T> {
        if self.data_type() != T::TYPE {
            return Err(NotRun::Fails);
        }
        T::of(self.data(account)?).ok_or(NotRun::Fails)
    }

    /// The content, which is unpacked first if need be.
    #[inline]
    pub(super) fn data(&mut self, account: &Account) -> Outcome<&mut Data> {
        if !matches!(self.held, Held::Unpacked(_)) {
            self.unpack(account)?;
        }
        match &mut self.held {
            Held::Unpacked(data) => Ok(data),
            _ => unreachable!("it was just unpacked"),
        }
    }

    #[inline(never)]
    fn unpack(&mut self, account: &Account) -> Outcome {
        let (data, is_first_use) = match &self.held {
            Held::Unpacked(_) => return Ok(()),
            Held::Stored(copy) => (copy.unpack(account)?, true),
            Held::Swapped(swapped) => {
                let swap = account.swap().expect("a swapped value has a swap");
                (swap.unpack(swapped, Some(account))?, swapped.offset_in_base().is_some())
            }
        };
        self.held = Held::Unpacked(data);
        // The key has just been used, so it is no longer idle.
        if let Some(extras) = self.extras.as_mut().filter(|_| is_first_use) {
            extras.idle_seconds = None;
        }
        Ok(())
    }
}
