//! Bytes to text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The text of a file, whatever its encoding and line ends.
///
/// The language itself is ASCII, so a wrong guess at a code page can only garble a comment.
pub fn decode(bytes: &[u8]) -> String {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, rest @ ..] => utf32(rest, u32::from_be_bytes),
        _ => match Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0)) {
            (encoding, mark) if encoding == UTF_8 => utf8_or_windows_1252(&bytes[mark..]),
            (encoding, mark) => encoding.decode_without_bom_handling(&bytes[mark..]).0.into_owned(),
        },
    };
    // DOS ends a file with Ctrl-Z.
    let text = text.trim_end_matches(['\u{1A}', '\0']).replace("\r\n", "\n");
    let plain = |character: char| match character {
        '\r' | '\u{2028}' | '\u{2029}' => '\n',
        _ if character.is_whitespace() && !character.is_ascii() => ' ',
        _ => character,
    };
    text.chars().map(plain).collect()
}

/// ASCII in UTF-16 has a zero in every other byte.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let pairs = bytes.as_chunks::<2>().0;
    let zeros = |side: usize| pairs.iter().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count();
    let (leading, trailing) = (zeros(0), zeros(1));
    match leading.max(trailing) * 8 > pairs.len() {
        true if leading > trailing => UTF_16BE,
        true => UTF_16LE,
        false => UTF_8,
    }
}

/// Files that several editors have touched mix the two.
fn utf8_or_windows_1252(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text
}

fn utf32(bytes: &[u8], read: fn([u8; 4]) -> u32) -> String {
    let units = bytes.as_chunks::<4>().0.iter();
    units.map(|unit| char::from_u32(read(*unit)).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

#[cfg(test)]
mod tests {
    use super::decode;

    const TEXT: &str = "// Müller’s die\ndtmc\n";

    #[test]
    fn reads_unicode_with_and_without_a_mark() {
        for text in [TEXT.to_owned(), format!("\u{FEFF}{TEXT}")] {
            assert_eq!(decode(text.as_bytes()), TEXT);
            for write in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_eq!(decode(&text.encode_utf16().flat_map(write).collect::<Vec<_>>()), TEXT);
            }
        }
        for write in [u32::to_le_bytes, u32::to_be_bytes] {
            let units = "\u{FEFF}".chars().chain(TEXT.chars()).map(u32::from);
            assert_eq!(decode(&units.flat_map(write).collect::<Vec<_>>()), TEXT);
        }
    }

    #[test]
    fn reads_windows_1252_alone_or_mixed_with_utf8() {
        assert_eq!(decode(b"// M\xFCller\x92s die\r\ndtmc\r\n\x1A"), TEXT);
        assert_eq!(decode(b"// M\xC3\xBCller\x92s die\rdtmc\r"), TEXT);
    }
}
