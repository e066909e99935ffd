//go:build linux || darwin

package live

import (
	"errors"
	"fmt"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/server/live/internal/memoryfile"
	"github.com/slablab/slablab/server/offheap"
)

var errFlashIsNotKept = errors.New("with -o ext_path no cache outlives its server, as in memcached")

// StopGracefully is Stop, after which Close saves the cache to the file of -e for
// the next server. Without -e it is Stop.
func (s *Server) StopGracefully() {
	s.graceful.Store(true)
	s.Stop()
}

func (s *Server) openMemoryFile() (err error) {
	if s.settings.MemoryFile != "" {
		s.memoryFile, err = memoryfile.Open(s.settings)
	}
	return s.memoryFileError(err)
}

func (s *Server) memoryFileError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("-e %s: %w", s.settings.MemoryFile, err)
}

func (s *Server) logMemoryFile(format string, args ...any) {
	s.log.Printf("-e %s: %s", s.settings.MemoryFile, fmt.Sprintf(format, args...))
}

// startEngine builds the engine, with the cache that was saved if there is one.
func (s *Server) startEngine(observers []server.Observer) error {
	memory := offheap.Memory{HugePages: s.settings.Preallocate || s.dedicated}
	if s.memoryFile == nil {
		return s.buildEngine(memory, observers)
	}
	began := s.started
	found, whyEmpty := s.memoryFile.Find(began.UnixNano())
	if s.settings.Flash.Enabled() {
		whyEmpty = errFlashIsNotKept
	}
	if whyEmpty == nil {
		s.started = began.Add(-time.Duration(found.FractionNanos()))
		ahead := found.Ahead(memory)
		err := s.buildEngine(ahead, observers)
		if err == nil {
			whyEmpty = found.Load(s.engine)
		}
		if ahead.Stop(); err != nil {
			return err
		}
	}
	if whyEmpty != nil {
		if s.engine != nil {
			s.engine.Close()
		}
		if err := s.buildEngine(memory, observers); err != nil {
			return err
		}
	}
	if err := s.memoryFile.Clear(); err != nil {
		return s.memoryFileError(err)
	}
	s.engine.Step(s.engine.ClockTask(), s.nowNanos())
	if whyEmpty != nil {
		s.logMemoryFile("starting empty: %v", whyEmpty)
	} else {
		s.logMemoryFile("restored %d items in %v, after %v down",
			found.Items(), time.Since(began).Round(time.Millisecond), found.Downtime.Round(time.Millisecond))
	}
	if err := s.memoryFile.CheckRoom(); err != nil && !s.settings.Flash.Enabled() {
		s.logMemoryFile("warning: %v", err)
	}
	return nil
}

// save leaves an engine that can only be closed.
func (s *Server) save() error {
	if s.memoryFile == nil || !s.open {
		return nil
	}
	if s.settings.Flash.Enabled() {
		s.logMemoryFile("the cache is not saved: %v", errFlashIsNotKept)
		return nil
	}
	if !s.graceful.Load() {
		s.logMemoryFile("the cache is not saved, which takes SIGUSR1 or 'shutdown graceful'")
		return nil
	}
	now := time.Now()
	items, err := s.memoryFile.Save(s.engine, int64(now.Sub(s.started)), now.UnixNano())
	if err != nil {
		return s.memoryFileError(fmt.Errorf("the cache could not be saved, so the next start is empty: %w", err))
	}
	s.logMemoryFile("saved %d items in %v", items, time.Since(now).Round(time.Millisecond))
	return nil
}
