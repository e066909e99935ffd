//go:build linux || darwin

package memoryfile

import "io"

const (
	// stepBytes is how much of the file is read at a time.
	stepBytes = 2 << 20
	// stepsAhead lets either side be held up for some milliseconds without the other.
	stepsAhead = 8
)

// stream is a source that another goroutine reads ahead of its user.
type stream struct {
	filled, spare chan []byte
	err           error // why filled was closed
	buffer, rest  []byte
}

// readAhead returns a stream, which must be stopped. A length near the source's saves memory.
func readAhead(source io.Reader, bytes int64) *stream {
	s := &stream{filled: make(chan []byte, stepsAhead), spare: make(chan []byte, stepsAhead)}
	for range min(stepsAhead, 1+bytes/stepBytes) {
		s.spare <- make([]byte, min(stepBytes, 1+bytes))
	}
	go func() {
		defer close(s.filled)
		for buffer := range s.spare {
			var n int
			n, s.err = source.Read(buffer[:cap(buffer)])
			if s.filled <- buffer[:n]; s.err != nil {
				return
			}
		}
	}()
	return s
}

// Value fills part with the next bytes.
func (s *stream) Value(part []byte) error {
	for {
		n := copy(part, s.rest)
		if s.rest, part = s.rest[n:], part[n:]; len(part) == 0 {
			return nil
		}
		if s.buffer != nil {
			s.spare <- s.buffer
		}
		if s.buffer = <-s.filled; s.buffer == nil {
			return s.err
		}
		s.rest = s.buffer
	}
}

// stop returns once the source is no longer read.
func (s *stream) stop() {
	close(s.spare)
	for range s.filled {
	}
}
