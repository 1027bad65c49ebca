//! A value as it is encoded: a head, a run of items and, for a stream, what follows them.

use super::template::{self, Fields};
use super::{Templates, Trailer, stream_meta};
use crate::format::encoding::{Cursor, Decoded, Fault, FaultKind, StoredString, string};
use crate::format::rdb::layout::Item;
use crate::format::rdb::module::{self, ModuleId};
use crate::format::rdb::stream::StreamMeta;
use crate::format::rdb::{DataType, Layout};
use crate::format::server::Family;

/// A whole value, or a part of one: some of its items in a row.
#[derive(Clone, Copy)]
pub(crate) struct StoredValue<'a> {
    pub layout: Layout,
    /// Where the value's head begins.
    pub head: usize,
    /// At the first item of this part.
    pub items: Cursor<'a>,
    /// How many items of the value come before this part.
    pub skipped: u64,
    /// The number of items, which are not elements where they are packed.
    pub count: u64,
    pub templates: &'a Templates,
}

impl<'a> StoredValue<'a> {
    /// Where a verified value begins that has been copied out of its file. Any other has a type byte before it.
    pub const HEAD_OF_COPY: usize = 0;

    /// A verified value that has been copied out of its file, from its head on.
    pub fn of_copy(bytes: &'a [u8], layout: Layout, templates: &'a Templates) -> Decoded<Self> {
        Ok(Unread::open(Cursor::new(bytes, Self::HEAD_OF_COPY), layout, templates)?.rest())
    }

    /// Reads a value that stands alone, as in a `DUMP` payload: its type byte, and then the value.
    pub fn alone(mut cursor: Cursor<'a>, magic: Family, templates: &'a Templates) -> Decoded<(Self, Cursor<'a>)> {
        let unknown = Fault::new(cursor.position(), FaultKind::UnknownType, "a record of no known type");
        let layout = Layout::table(magic)[usize::from(cursor.byte()?)].ok_or(unknown)?;
        let mut unread = Unread::open(cursor, layout, templates)?;
        let value = unread.rest();
        unread.skip(usize::MAX)?;
        Ok((value, unread.finish()?))
    }

    /// The one item that would start at `cursor`.
    pub fn item_at(&self, cursor: Cursor<'a>) -> Self {
        Self { items: cursor, count: 1, ..*self }
    }

    /// For a whole value.
    pub fn trailer(&self) -> Decoded<Trailer<'a>> {
        Ok(match self.layout.data_type() {
            DataType::Stream => Trailer::Stream(Box::new(self.stream_meta(self.items_end()?)?)),
            DataType::Module => Trailer::Module(self.module_id()?, self.item_bytes(self.items_end()?)),
            _ => match self.layout.codec() {
                Some(codec) => codec.read_head(&mut self.head())?.1,
                None => Trailer::None,
            },
        })
    }

    pub fn items_end(&self) -> Decoded<usize> {
        let mut unread = Unread(*self);
        unread.skip(usize::MAX).map(|_| unread.position())
    }

    /// Where the first item starts.
    pub fn start(&self) -> usize {
        self.items.position()
    }

    pub(super) fn head(&self) -> Cursor<'a> {
        Cursor::new(self.items.data(), self.head)
    }

    /// The string, for [`Layout::String`].
    #[inline(always)]
    pub fn string(&self) -> Decoded<StoredString<'a>> {
        { self.items }.string()
    }

    /// For [`Layout::String`].
    #[inline(always)]
    pub fn is_integer(&self) -> bool {
        matches!(self.items.peek(), Some(string::INT8..=string::INT32))
    }

    /// The name of its encoding in reports.
    #[inline(always)]
    pub fn encoding(&self) -> &'static str {
        static OF_STRINGS: [&str; 2] = ["raw", "int"];
        if self.layout == Layout::String { OF_STRINGS[usize::from(self.is_integer())] } else { self.layout.encoding() }
    }

    /// For [`Layout::String`].
    #[inline(always)]
    pub fn is_compressed(&self) -> bool {
        self.items.peek() == Some(string::LZF)
    }

    /// For [`Layout::Module`].
    pub fn module_id(&self) -> Decoded<ModuleId> {
        self.head().length().map(ModuleId)
    }

    /// The bytes of the items, which end at `end`.
    pub fn item_bytes(&self, end: usize) -> &'a [u8] {
        &self.items.data()[self.start()..end]
    }

    /// What follows the entries of a stream, whose items end at `items_end`.
    pub fn stream_meta(&self, items_end: usize) -> Decoded<StreamMeta> {
        self.read_stream_meta(&mut Cursor::new(self.items.data(), items_end))
    }

    /// The same, moving `cursor` from the end of the items to the end of the value.
    pub fn read_stream_meta(&self, cursor: &mut Cursor) -> Decoded<StreamMeta> {
        stream_meta::read(cursor, self.layout)
    }

    /// The field names of a hash that keeps only its values, other than a [`Layout::TemplateListpack`].
    pub(super) fn template_fields(&self) -> Decoded<Fields> {
        match self.layout {
            Layout::TemplateArray => self.templates.fields(self.head().length()?, self.head),
            _ => template::own_fields(&mut self.head()),
        }
    }
}

/// The items of a value that have not been stepped over yet.
pub(crate) struct Unread<'a>(StoredValue<'a>);

impl<'a> From<StoredValue<'a>> for Unread<'a> {
    fn from(value: StoredValue<'a>) -> Self {
        Self(value)
    }
}

impl<'a> Unread<'a> {
    /// Reads the head of the value at `cursor`.
    #[inline(always)]
    pub fn open(cursor: Cursor<'a>, layout: Layout, templates: &'a Templates) -> Decoded<Self> {
        let head = cursor.position();
        let (items, count) = if layout == Layout::String { (cursor, 1) } else { read_head(cursor, layout, templates)? };
        Ok(Self(StoredValue { layout, head, items, skipped: 0, count, templates }))
    }

    #[inline(always)]
    pub fn rest(&self) -> StoredValue<'a> {
        self.0
    }

    #[inline(always)]
    pub fn position(&self) -> usize {
        self.0.items.position()
    }

    /// Cuts off a part that weighs about `weight`, or `None` when no item is left.
    pub fn next_part(&mut self, weight: usize) -> Decoded<Option<StoredValue<'a>>> {
        let before = self.0;
        // Each part of such a hash would have to read all its field names again.
        self.skip(if before.layout == Layout::OwnTemplateArray { usize::MAX } else { weight })?;
        Ok((before.count > 0).then_some(StoredValue { count: before.count - self.0.count, ..before }))
    }

    /// Steps over items until none is left or they weigh more than `weight`. Returns what their strings expand to.
    #[inline(always)]
    pub(super) fn skip(&mut self, weight: usize) -> Decoded<usize> {
        let value = &mut self.0;
        if value.layout == Layout::String && value.count == 1 {
            (value.count, value.skipped) = (0, 1);
            return Ok(value.items.string()?.inflation());
        }
        let Skipped { after, items, inflation } = skip_items(value.items, value.layout.item(), value.count, weight)?;
        value.items = after;
        value.count -= items;
        value.skipped += items;
        Ok(inflation)
    }

    /// Steps over what follows the items, which must all have been read. Returns the end of the value.
    #[inline(always)]
    pub fn finish(&self) -> Decoded<Cursor<'a>> {
        match self.0.layout.data_type() {
            DataType::Stream => stream_meta::skip(self.0.items, self.0.layout),
            _ => Ok(self.0.items),
        }
    }
}

/// Returns the cursor at the first item, and the number of items.
#[inline(always)]
fn read_head<'a>(mut cursor: Cursor<'a>, layout: Layout, templates: &Templates) -> Decoded<(Cursor<'a>, u64)> {
    use Layout::*;
    let count = match layout {
        String | HashZipmap | ListZiplist | Intset | ZsetZiplist | HashZiplist | HashListpack | ZsetListpack
        | SetListpack | EarlyHashListpackTtl | TemplateListpack => 1,
        List | Set | ZsetText | Hash | Zset | QuicklistOfZiplists | Quicklist | ValkeyHashTtl | EarlyHashTtl
        | Stream1 | Stream2 | Stream3 | Stream4 | Stream5 => cursor.length()?,
        HashTtl => cursor.i64_le().and_then(|_| cursor.length())?,
        HashListpackTtl => cursor.i64_le().map(|_| 1)?,
        Module => cursor.length().map(|_| 1)?,
        _ => return read_rare_head(cursor, layout, templates),
    };
    Ok((cursor, count))
}

#[inline(never)]
fn read_rare_head<'a>(mut cursor: Cursor<'a>, layout: Layout, templates: &Templates) -> Decoded<(Cursor<'a>, u64)> {
    let start = cursor.position();
    if let Some(codec) = layout.codec() {
        let (count, _) = codec.read_head(&mut cursor)?;
        return Ok((cursor, count));
    }
    let count = match layout {
        Layout::TemplateArray => templates.fields(cursor.length()?, start)?.len() as u64,
        Layout::OwnTemplateArray => template::own_fields(&mut cursor)?.len() as u64,
        _ => template::own_fields(&mut cursor).map(|_| 1)?,
    };
    Ok((cursor, count))
}

struct Skipped<'a> {
    after: Cursor<'a>,
    items: u64,
    /// What their strings expand to.
    inflation: usize,
}

#[inline(never)]
fn skip_items(cursor: Cursor, item: Item, count: u64, weight: usize) -> Decoded<Skipped> {
    #[inline(always)]
    fn string(cursor: &mut Cursor) -> Decoded<usize> {
        cursor.string().map(|string| string.inflation())
    }
    // One loop for each kind of item, so that the choice is not made again for every element.
    macro_rules! each {
        (|$cursor:ident| $skip_one:expr) => {{
            let mut local = cursor;
            let limit = cursor.position().saturating_add(weight);
            let (mut done, mut inflation) = (0, 0usize);
            while done < count && local.position() + inflation <= limit {
                let $cursor = &mut local;
                inflation += $skip_one;
                done += 1;
            }
            Ok(Skipped { after: local, items: done, inflation })
        }};
    }
    match item {
        Item::String => each!(|c| string(c)?),
        Item::Pair => each!(|c| string(c)? + string(c)?),
        Item::TextScored => each!(|c| string(c)? + text_score(c).map(|_| 0)?),
        Item::Scored => each!(|c| string(c)? + c.take(8).map(|_| 0)?),
        Item::Tagged => each!(|c| c.length().and_then(|_| string(c))?),
        Item::TtlThenPair => each!(|c| c.length().and_then(|_| string(c))? + string(c)?),
        Item::PairThenTtl => each!(|c| string(c)? + string(c)? + c.take(8).map(|_| 0)?),
        Item::Own(codec) => each!(|c| codec.skip_item(c)?),
        Item::ModuleOps => each!(|c| module::skip_ops(c).map(|_| 0)?),
    }
}

/// A score of the oldest sorted sets, as text. Three lengths stand for values instead.
pub(super) fn text_score<'a>(cursor: &mut Cursor<'a>) -> Decoded<&'a [u8]> {
    match cursor.byte()? {
        253 => Ok(b"nan"),
        254 => Ok(b"inf"),
        255 => Ok(b"-inf"),
        length => cursor.take(length.into()),
    }
}
