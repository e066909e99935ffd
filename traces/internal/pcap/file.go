package pcap

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	ngMagic = "\x0a\x0d\x0d\x0a"
	// maxPacketBytes is four times tcpdump's largest snapshot length.
	maxPacketBytes = 1 << 20
	// maxBlockBytes bounds a pcapng packet with the blocks before it; the library would believe any length.
	maxBlockBytes = 16 << 20
)

// classicOrder returns the byte order of a classic pcap file, or nil.
func classicOrder(head []byte) binary.ByteOrder {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(head) >= 4 && (order.Uint32(head) == 0xa1b2c3d4 || order.Uint32(head) == 0xa1b23c4d) {
			return order
		}
	}
	return nil
}

// Detect reports whether head begins a pcap or pcapng file.
func Detect(head []byte) bool {
	return classicOrder(head) != nil || bytes.HasPrefix(head, []byte(ngMagic))
}

// fileFrames reads a pcap or pcapng file.
type fileFrames struct {
	classic   *pcapgo.Reader
	ng        *pcapgo.NgReader
	budget    io.LimitedReader // what may be read before the next packet
	lastNanos int64
}

// survive turns a panic of the library's, on a damaged file, into an error.
func survive(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("the capture is damaged (%v)", cause)
	}
}

func openFile(source io.Reader) (f *fileFrames, err error) {
	defer survive(&err)
	header := make([]byte, 24)
	if _, err := io.ReadFull(source, header); err != nil {
		return nil, fmt.Errorf("reading the capture's header: %w", err)
	}
	f = &fileFrames{}
	f.budget = io.LimitedReader{R: io.MultiReader(bytes.NewReader(header), source), N: maxBlockBytes}
	if order := classicOrder(header); order != nil {
		// Some writers swap the version's bytes or misstate the snapshot length; neither matters.
		order.PutUint16(header[4:], 2)
		order.PutUint16(header[6:], 4)
		order.PutUint32(header[16:], maxPacketBytes)
		f.classic, err = pcapgo.NewReader(&f.budget)
	} else {
		f.ng, err = pcapgo.NewNgReader(&f.budget, pcapgo.NgReaderOptions{WantMixedLinkType: true, SkipUnknownVersion: true})
	}
	if err != nil {
		return nil, fmt.Errorf("reading the capture's header: %w", err)
	}
	return f, nil
}

func (f *fileFrames) next() (frame rawFrame, err error) {
	defer survive(&err)
	var info gopacket.CaptureInfo
	if f.budget.N = maxBlockBytes; f.classic != nil {
		frame.data, info, err = f.classic.ZeroCopyReadPacketData()
		frame.link = f.classic.LinkType()
	} else if frame.data, info, err = f.ng.ZeroCopyReadPacketData(); err == nil {
		frame.link = info.AncillaryData[0].(layers.LinkType)
	}
	switch {
	case err != nil && f.budget.N == 0:
		return frame, errors.New("it is over the limit of 16 MiB: the capture is damaged")
	case errors.Is(err, io.EOF) && info.CaptureLength > 0:
		return frame, io.ErrUnexpectedEOF
	}
	// A pcapng simple packet has no time, and takes that of the one before.
	if seconds := info.Timestamp.Unix(); seconds >= 0 && seconds < 1<<32 {
		f.lastNanos = info.Timestamp.UnixNano()
	}
	frame.timeNanos = f.lastNanos
	return frame, err
}
