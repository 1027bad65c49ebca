//! The commands that build one key.

use super::stream::{EntryCheck, StreamWriter, can_set_up};
use super::{Arguments, put_command};
use crate::format::encoding::number::spell_score;
use crate::format::encoding::{Atom, Decoded};
use crate::format::modules::ModuleData;
use crate::format::rdb::stream::StreamMeta;
use crate::format::rdb::write::{Body, Encoder, Profile, fit_stream};
use crate::format::rdb::{Attributes, Element, Trailer, Walker};

/// Is handed the output now and then, and may empty it, so that a huge key needs no huge buffer.
pub(super) type Spill<'s> = &'s mut dyn FnMut(&mut Vec<u8>);

pub(crate) struct KeyWriter {
    encoder: Encoder,
    walker: Walker,
    arguments: Arguments,
}

impl KeyWriter {
    pub fn new(profile: Profile) -> Self {
        Self { encoder: Encoder::new(profile), walker: Walker::default(), arguments: Arguments::default() }
    }

    pub fn key(
        &mut self,
        output: &mut Vec<u8>,
        name: &[u8],
        attributes: &Attributes,
        body: &Body,
        spill: Option<Spill>,
    ) -> Decoded<()> {
        let exists = match body.trailer()? {
            _ if !attributes.meta.is_empty() => self.restore(output, name, attributes, body)?,
            Trailer::Module(id, payload) => {
                let value = ModuleData { id, payload }.decode();
                value.is_ok_and(|value| value.emit_commands(name, &mut |args| put_command(output, args)))
                    || self.restore(output, name, attributes, body)?
            }
            Trailer::Stream(meta) => {
                self.stream(output, name, *meta, body, spill)? || self.restore(output, name, attributes, body)?
            }
            trailer => {
                let exists = self.elements(output, name, body, spill)?;
                if let Trailer::ArrayCursor(Some(cursor)) = trailer {
                    put_command(output, &[b"ARSEEK", name, (cursor + 1).to_string().as_bytes()]);
                }
                exists
            }
        };
        if let (true, Some(time)) = (exists, attributes.expires_at) {
            put_command(output, &[b"PEXPIREAT", name, itoa::Buffer::new().format(time.max(0)).as_bytes()]);
        }
        Ok(())
    }

    /// For what no other command can build. Returns whether anything is left of the key.
    fn restore(&mut self, output: &mut Vec<u8>, name: &[u8], attributes: &Attributes, body: &Body) -> Decoded<bool> {
        let mut payload = Vec::new();
        let exists = self.encoder.payload(&mut payload, attributes.meta, body)?;
        if exists {
            put_command(output, &[b"RESTORE", name, b"0", &payload]);
        }
        Ok(exists)
    }

    /// Returns false, having written nothing, if commands cannot build the stream.
    fn stream(
        &mut self,
        output: &mut Vec<u8>,
        name: &[u8],
        mut meta: StreamMeta,
        body: &Body,
        mut spill: Option<Spill>,
    ) -> Decoded<bool> {
        if !can_set_up(&meta) {
            return Ok(false);
        }
        // What has been spilled cannot be taken back, so only then does the check need a walk of its own.
        if spill.is_some() {
            let mut entries = EntryCheck::default();
            body.for_each(&mut self.walker, &mut |element| entries.add(element))?;
            if !entries.can_all_be_added(meta.last_id) {
                return Ok(false);
            }
        }
        fit_stream(&mut meta, &self.encoder.profile);
        let (start, mut entries) = (output.len(), EntryCheck::default());
        let mut writer = StreamWriter::new(name, &meta, self.encoder.profile.server, output);
        body.for_each(&mut self.walker, &mut |element| {
            entries.add(element);
            writer.add(element, &mut spill);
        })?;
        writer.finish();
        let is_built = entries.can_all_be_added(meta.last_id);
        if !is_built {
            output.truncate(start);
        }
        Ok(is_built)
    }

    /// Returns whether there were any.
    fn elements(&mut self, output: &mut Vec<u8>, name: &[u8], body: &Body, mut spill: Option<Spill>) -> Decoded<bool> {
        let verb = body.data_type().command().as_bytes();
        let latest_expiry = Profile::latest_field_expiry_by_command(self.encoder.profile.server);
        // A field's expiry has to wait for the command that sets the field.
        let (arguments, mut expiries, mut exists) = (&mut self.arguments, Vec::new(), false);
        body.for_each_kept(&self.encoder.profile, &mut self.walker, &mut |element| {
            exists = true;
            match element {
                Element::String(atom) | Element::Item(atom) | Element::Member(atom) => arguments.push(atom),
                Element::Scored(member, score) => {
                    arguments.push(Atom::Bytes(spell_score(score.value(), &mut ryu::Buffer::new()).as_bytes()));
                    arguments.push(member);
                }
                Element::Field { name: field, value, expires_at } => {
                    arguments.push(field);
                    arguments.push(value);
                    if let Some(time) = expires_at {
                        let time = time.clamp(1, latest_expiry).to_string();
                        put_command(
                            &mut expiries,
                            &[b"HPEXPIREAT", name, time.as_bytes(), b"FIELDS", b"1", &field.to_vec()],
                        );
                    }
                }
                Element::Slot(index, value) => {
                    arguments.push(Atom::Bytes(itoa::Buffer::new().format(index).as_bytes()));
                    arguments.push(value);
                }
                Element::Entry(_) | Element::EntryField(..) => {}
            }
            if arguments.is_full() {
                arguments.flush(output, &[verb, name]);
                output.append(&mut expiries);
                if let Some(spill) = &mut spill {
                    spill(output);
                }
            }
        })?;
        arguments.flush(output, &[verb, name]);
        output.append(&mut expiries);
        Ok(exists)
    }
}
