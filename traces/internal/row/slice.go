package row

import (
	"bytes"
	"errors"
	"io"
)

// Slice is a Reader of requests held in memory.
type Slice struct{ Rest []Request }

func (s *Slice) Read(batch []Request) (int, error) {
	if len(s.Rest) == 0 {
		return 0, io.EOF
	}
	n := copy(batch, s.Rest)
	s.Rest = s.Rest[n:]
	return n, nil
}

// Each calls visit with every batch of r until it ends or visit fails.
func Each(r Reader, visit func(batch []Request) error) error {
	batch := make([]Request, 1024)
	for {
		n, err := r.Read(batch)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = visit(batch[:n])
		}
		if err != nil {
			return err
		}
	}
}

// All reads r to its end, or to its first error, into memory.
func All(r Reader) ([]Request, error) {
	var all []Request
	err := Each(r, func(batch []Request) error {
		for _, request := range batch {
			request.Key = bytes.Clone(request.Key)
			all = append(all, request)
		}
		return nil
	})
	return all, err
}
