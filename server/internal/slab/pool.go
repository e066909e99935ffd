package slab

// GrowPool takes new pages for the pool, as far as the limit allows, until it has so many.
func (s *Store) GrowPool(pages int) {
	var taken []Page
	for range pages {
		if page := s.take(PageBytes, false); page != nil {
			taken = append(taken, page)
		}
	}
	for _, page := range taken {
		s.ToPool(page)
	}
}

// FillPool puts all that the limit allows in the pool. The pages get their memory when a class takes them.
func (s *Store) FillPool() {
	s.mu.Lock()
	defer s.mu.Unlock()
	more := max(s.limitPages-s.pages, 0)
	s.pages, s.poolPages = s.pages+more, s.poolPages+more
}
