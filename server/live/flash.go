//go:build linux || darwin

package live

import (
	"github.com/slablab/slablab/server/internal/flash"
	"github.com/slablab/slablab/server/live/internal/flashfile"
)

func (s *Server) openFlash() (err error) {
	if s.settings.Flash.Enabled() {
		s.flash, err = flashfile.Open(s.settings)
	}
	return err
}

func (s *Server) device() flash.Device {
	if s.flash == nil {
		return nil
	}
	return s.flash
}

// startFlash empties the files, and returns how many goroutines it has started.
func (s *Server) startFlash() (goroutines int, err error) {
	if s.flash == nil {
		return 0, nil
	}
	return s.flash.Goroutines(), s.flash.Start(s.log.Printf)
}

// closeFlash must come before the engine frees the memory that transfers use.
func (s *Server) closeFlash() error {
	if s.flash == nil {
		return nil
	}
	return s.flash.Close()
}
