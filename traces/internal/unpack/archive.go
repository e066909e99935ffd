package unpack

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/klauspost/compress/zstd"
)

// An archive returns its members in the order in which it stores them, then
// io.EOF. What is not a regular file has no content.
type archive func() (name string, content io.Reader, err error)

// isTar goes by the header's checksum, as the oldest kind has no magic number.
func (c *Content) isTar() bool {
	const magicAt, blockBytes = 257, 512
	if len(c.Head) < blockBytes {
		return false
	}
	_, err := tar.NewReader(bytes.NewReader(c.Head)).Next()
	return err == nil || bytes.HasPrefix(c.Head[magicAt:], []byte("ustar\x00")) || bytes.HasPrefix(c.Head[magicAt:], []byte("ustar  \x00"))
}

func openTar(source io.Reader) archive {
	// A whole archive has an end mark. Without it, the library takes a cut between members for the end.
	members := tar.NewReader(unended{source})
	return func() (string, io.Reader, error) {
		header, err := members.Next()
		switch {
		case errors.Is(err, io.EOF):
			return "", nil, readPadding(source)
		case err != nil:
			return "", nil, explain("tar", err)
		case header.Typeflag == tar.TypeLink || header.Typeflag == tar.TypeSymlink:
			return header.Name, bytes.NewReader(nil), nil // counted among the skipped
		case !header.FileInfo().Mode().IsRegular() || header.Typeflag == tar.TypeXGlobalHeader:
			return header.Name, nil, nil
		}
		return header.Name, &explained{name: "tar", source: members}, nil
	}
}

// readPadding reads on past a tar's end mark, to the checksum of its compression.
func readPadding(source io.Reader) error {
	chunk := make([]byte, 32<<10)
	for {
		n, err := source.Read(chunk)
		if bytes.Count(chunk[:n], []byte{0}) != n {
			return errors.New("more data follows the end of the tar archive: unpack it with tar --ignore-zeros, and name its files")
		}
		if err != nil {
			return err
		}
	}
}

func (c *Content) isZip() bool { return c.Begins("PK\x03\x04") || c.Begins("PK\x05\x06") }

func openZip(source *io.SectionReader) (archive, error) {
	const bzip2Method, encrypted = 12, 1
	directory, err := zip.NewReader(source, source.Size())
	if err != nil {
		return nil, errors.New("the zip archive (or spreadsheet) is cut short or damaged: copy or download the file again")
	}
	directory.RegisterDecompressor(bzip2Method, func(r io.Reader) io.ReadCloser { return io.NopCloser(bzip2.NewReader(r)) })
	directory.RegisterDecompressor(zstd.ZipMethodWinZip, zstd.ZipDecompressor(zstd.WithDecoderMaxWindow(maxWindowBytes)))
	rest := directory.File
	if slices.ContainsFunc(rest, func(f *zip.File) bool { return f.Name == "[Content_Types].xml" || f.Name == "mimetype" }) {
		return nil, errors.New("the file is a spreadsheet or a document: save it as CSV")
	}
	return func() (string, io.Reader, error) {
		if len(rest) == 0 {
			return "", nil, io.EOF
		}
		member := rest[0]
		if rest = rest[1:]; !member.Mode().IsRegular() {
			return member.Name, nil, nil
		}
		content, err := member.Open()
		if member.Flags&encrypted != 0 || errors.Is(err, zip.ErrAlgorithm) {
			return "", nil, fmt.Errorf("%q is encrypted, or compressed in a rare way: unpack the archive, and name its files", member.Name)
		} else if err != nil {
			return "", nil, explain("zip", err)
		}
		return member.Name, &explained{name: "zip", source: content}, nil
	}, nil
}

// companion matches what comes along with traces: notes, checksums, scripts, and the droppings of file managers and Spark.
var companion = regexp.MustCompile(`(?i)(^|/)(__MACOSX/.*|\.git/.*|\.[^./][^/]*|_SUCCESS|(readme|licen[cs]e|notice|copying|changelog|citation|manifest)([._-][^/]*)?|` +
	`(md5|sha\d+|check)sums?(\.txt)?|thumbs\.db|desktop\.ini|[^/]*\.(md|rst|pdf|html|png|md5|sha\d+|crc|sig|asc|sh|py|ipynb))$`)
