package slab

// Reserve lowers the limit, even a hard one, by pages' worth of memory that is
// used elsewhere. A negative number gives them back.
func (s *Store) Reserve(pages int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limitPages -= pages
	s.trimPool()
}
