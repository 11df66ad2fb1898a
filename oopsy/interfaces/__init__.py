"""What a plug-in implements. The classes are imported from ``oopsy`` itself."""
