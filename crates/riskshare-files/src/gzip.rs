//! Gzipped bytes, unpacked as they are read.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

type Packed = BufReader<io::Take<Box<dyn Read + Send>>>;

pub(crate) struct Unpacked {
    /// That of the member at hand, until the file ends.
    decoder: Option<GzDecoder<Packed>>,
    size: u64,
}

impl Unpacked {
    pub(crate) fn new(packed: Box<dyn Read + Send>) -> Self {
        let packed = BufReader::with_capacity(1 << 15, packed.take(u64::MAX));
        Self { decoder: Some(GzDecoder::new(packed)), size: 0 }
    }
}

/// The next member. Tapes and block devices pad a file with zeros.
fn next_member(mut rest: Packed) -> io::Result<Option<GzDecoder<Packed>>> {
    loop {
        match rest.fill_buf()? {
            [] => return Ok(None),
            bytes @ [0, ..] => {
                let zeros = bytes.iter().take_while(|&&byte| byte == 0).count();
                rest.consume(zeros);
            }
            _ => return Ok(Some(GzDecoder::new(rest))),
        }
    }
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(mut decoder) = self.decoder.take_if(|_| !buffer.is_empty()) {
            let count = decoder.read(buffer).map_err(|error| {
                io::Error::other(format!("its gzip data are damaged or cut short ({error})"))
            })?;
            self.size += count as u64;
            let packed = u64::MAX - decoder.get_ref().get_ref().limit();
            if self.size > (500 * packed).max(200_000_000) {
                return Err(io::Error::other(
                    "it unpacks to over 200 MB and over 500 times its size; unpack it first if it is a table",
                ));
            }
            if count > 0 {
                self.decoder = Some(decoder);
                return Ok(count);
            }
            self.decoder = next_member(decoder.into_inner())?;
        }
        Ok(0)
    }
}
