//go:build linux || darwin

package live

// Audit stops the server, and checks that pages, chunks and references add up.
func (s *Server) Audit() error {
	if s.Stop(); !s.open {
		return nil
	}
	return s.engine.Audit()
}
