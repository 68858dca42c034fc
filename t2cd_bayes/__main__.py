from t2cd_bayes.cli import main

if __name__ == "__main__":
    main()
